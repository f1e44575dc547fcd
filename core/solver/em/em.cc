#include "core/solver/em/em.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "core/algebra/anderson.h"
#include "core/algebra/special.h"
#include "core/solver/em/extrapolation.h"
#include "core/solver/em/step.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/ranks.h"

namespace mixsense {
namespace {

// Any longer multiple of the exact step would gain little, and from 2 on it would lose.
constexpr double kLongestStep = 1.8;
constexpr int kHalvings = 6;
// Squared residuals below this may be nothing but rounding.
constexpr double kRoundingLevel = 1e-17;

// A Gaussian at least half as wide as the step of rounded responses has no spike on them.
double FloorOf(const Problem& problem) { return std::pow(problem.frame().grid / 2, 2); }

// A Cauchy distribution's scale is the geometric mean of its distances from the center. It stays at
// least as wide as the responses, so that the class never becomes a component.
void FitOutlierClass(const Problem& problem, Candidate& candidate) {
  OutlierClass& outliers = candidate.outliers;
  const auto shares = candidate.posterior.outliers.array() * problem.weights().array();
  const double mass = problem.Sum(shares);
  if (mass > 0.5) {
    const Array logs = Logarithms((problem.responses().array() - outliers.center).abs() + 1e-3);
    outliers.scale = std::max(std::exp(problem.Sum(shares * logs) / mass), 1.0);
  }
  // A trace of weight lets the class come back as soon as a sample needs it.
  SetOutlierWeight(std::clamp(mass, 0.01, 0.999 * problem.mass()) / problem.mass(), candidate);
}

class Em {
 public:
  Em(const Problem& problem, const Rules& rules, Candidate& candidate)
      : problem_(problem), rules_(rules), candidate_(candidate), states_(candidate.size()) {}

  Stop Run() {
    double last_likelihood = 0;
    double promised = HUGE_VAL;
    double shrinking = 1;
    for (int iteration = 0;; ++iteration) {
      Reweigh(iteration);
      NoteLoss(iteration);
      if (rules_.monitor.IsCancelled()) return Stop::kCancelled;
      if (HasCollapsed()) return Stop::kCollapsed;
      const double gained =
          iteration == 0 ? 0 : std::abs(candidate_.log_likelihood - last_likelihood);
      last_likelihood = candidate_.log_likelihood;
      if (iteration > 0 &&
          last_likelihood + gained * (rules_.max_iterations - iteration) < rules_.bar)
        return Stop::kHopeless;
      double unknowns = 0;
      for (const Part& part : candidate_.parts) unknowns += problem_.Unknowns(part.matrix.rank());
      // The likelihood also moves with the weights and the noise, which no step accounts for. A
      // shape may have far to go from its first value.
      const bool steady = gained <= 30 * rules_.tolerance * unknowns &&
                          (iteration > 0 || candidate_.parts[0].spread.shape.size() == 0);
      // At a sharp edge of the noise, steps promise more than any length of them gains.
      if (iteration > 0 && gained <= rules_.tolerance * unknowns && promised < HUGE_VAL &&
          std::any_of(states_.begin(), states_.end(),
                      [](const State& state) { return state.misled; }))
        return Stop::kSettled;
      // If steps shrink quickly, the next one is known to be small without a pass to plan it.
      if (steady && shrinking < 0.1 && promised * shrinking < rules_.tolerance / 2) {
        for (Part& part : candidate_.parts) part.last_gain *= shrinking;
        return Stop::kSettled;
      }
      const double last_promised = std::exchange(promised, PlanMoves(iteration));
      shrinking = std::isfinite(last_promised) && !AnyNearFloor() ? promised / last_promised : 1;
      if (promised == 0 || (promised <= rules_.tolerance && steady)) return Stop::kSettled;
      if (iteration == rules_.max_iterations) return Stop::kOutOfSteps;
      if (Extrapolates(iteration)) last_parameters_ = ParametersOf(problem_, candidate_.parts);
      TakeMoves();
    }
  }

 private:
  struct State {
    std::optional<Move> move;  // Empty if the part stays as it is.
    int rank = 0;              // After the move.
    bool raised = false;
    int lowerings = 0;     // Of its rank, after it was raised.
    bool misled = false;   // Its curvature gave a move that had to be shortened.
    bool stalled = false;  // No move lowers its residuals: they are rounding errors.
    double last_mean_square = 0;
    int next_review = 1;
    int grown_by = 0;  // The iteration by which a new direction has reached its size.
  };

  void Reweigh(int iteration) {
    if (rules_.noise_rounds > 0 || iteration == 0)
      return FitNoise(problem_, rules_, std::max(rules_.noise_rounds, 1), candidate_);
    if (candidate_.noise->CountUnknowns(1) > 0) Tally(problem_, candidate_);
    MaximizeNoise(problem_, rules_, candidate_);
    if (last_parameters_.size() == 0 || !Leap()) Evaluate(problem_, candidate_);
  }

  // A loop that starts above where the last one ended has other samples or another model, and so a
  // history of its own. Rounding errors tell nothing of that.
  void NoteLoss(int iteration) {
    std::vector<double>& history = candidate_.loss_history;
    const double loss = Loss(problem_, rules_, candidate_);
    if (iteration == 0 && !history.empty() && loss > (1 + 1e-9) * history.back() &&
        !HasNoiselessPart(candidate_))
      history.clear();
    history.push_back(loss);
    rules_.monitor.Report({rules_.stage, iteration, loss});
  }

  // The first steps are too long to be linear, and without noise the last are quadratic.
  bool Extrapolates(int iteration) const {
    constexpr int kPlainSteps = 2;
    return rules_.noise_rounds == 0 && iteration >= kPlainSteps && !HasNoiselessPart(candidate_);
  }

  // Goes where the steps lead and evaluates, unless the loss would rise above the last.
  bool Leap() {
    const std::vector<Part> stepped = candidate_.parts;
    const std::optional<Vector> goal =
        extrapolation_.After(std::exchange(last_parameters_, Vector()),
                             ParametersOf(problem_, stepped), ParameterScales(problem_, stepped));
    if (!goal) return false;
    SetParameters(problem_, *goal, candidate_);
    const double least = std::max(rules_.least_variance, FloorOf(problem_));
    for (int k = 0; k < candidate_.size(); ++k)
      candidate_.noise->Confine(std::min(least, stepped[k].spread.variance),
                                candidate_.parts[k].spread);
    candidate_.residuals.resize(0, 0);
    Evaluate(problem_, candidate_);
    if (Loss(problem_, rules_, candidate_) <= candidate_.loss_history.back() * (1 + 1e-13))
      return true;
    candidate_.parts = stepped;
    candidate_.residuals.resize(0, 0);
    extrapolation_.Forget();
    return false;
  }

  bool AnyNearFloor() const {
    return std::any_of(candidate_.parts.begin(), candidate_.parts.end(), [&](const Part& part) {
      return part.spread.variance <= problem_.coordinates().rounding_variance;
    });
  }

  bool HasCollapsed() const {
    return std::any_of(candidate_.parts.begin(), candidate_.parts.end(), [&](const Part& part) {
      return candidate_.size() > 1 && part.mass < 0.7 * LeastMass(problem_, rules_, 1);
    });
  }

  // On its way down a part goes well below the floor, so that it is exact on new samples too.
  bool IsDone(int k, int iteration) const {
    const double floor = problem_.coordinates().rounding_variance;
    const bool moved = iteration > 0 && states_[k].move.has_value();
    return states_[k].stalled || candidate_.parts[k].mean_square < (moved ? floor / 25 : floor);
  }

  void ReviewRank(int k, int iteration, absl::FunctionRef<Missing()> find) {
    Part& part = candidate_.parts[k];
    State& state = states_[k];
    const bool cheap = rules_.step->reviews_cheaply();
    // A costly review waits until the part has slowed down.
    if (!cheap &&
        (iteration < state.next_review || part.mean_square <= 0.7 * state.last_mean_square))
      return;
    state.next_review = iteration + 1 + iteration / 2;
    part.unfitted = 0;
    part.lacks_rank = false;
    const auto full = static_cast<int>(std::min(problem_.shape().rows, problem_.shape().cols));
    if (part.mean_square < kRoundingLevel || state.rank < part.matrix.rank() || state.rank == full)
      return;
    const Missing missing = find();
    int added = CountWorthAdding(problem_, part, missing.strengths);
    part.unfitted = std::max(missing.squares, missing.directions.values.head(added).squaredNorm());
    part.lacks_rank = added > 0;
    // A rank that rises and falls in turn stays where it is.
    if (rules_.fixed_ranks || state.lowerings > state.rank / 4) return;
    added = std::min(added, rules_.highest_rank - state.rank);
    while (added > 0 && part.mass < LeastMass(problem_, rules_, state.rank + added)) --added;
    if (added <= 0) return;
    RaiseRank(missing.directions.Truncated(added), part);
    state.raised = true;
    state.rank += added;
    state.next_review = iteration + 2;
    if (!cheap) state.grown_by = iteration + 4;
  }

  // Sets each part's rank after its move, and returns the parts that need a move.
  std::vector<int> ChooseMoving(int iteration) {
    std::vector<int> moving;
    for (int k = 0; k < candidate_.size(); ++k) {
      Part& part = candidate_.parts[k];
      State& state = states_[k];
      const bool done = IsDone(k, iteration);
      // A start's singular values are guesses; the first move gives them their size.
      const bool keeps = rules_.fixed_ranks || part.matrix.rank() == 1 ||
                         (!done && iteration < std::max(state.grown_by, 1));
      state.rank = keeps ? part.matrix.rank()
                         : SupportedRank(problem_, part, rules_.step->Strengths(problem_, part));
      if (state.rank < part.matrix.rank() || !done) {
        moving.push_back(k);
      } else {
        part.unfitted = 0;
        part.lacks_rank = false;
      }
      // Without noise, a fresh curvature turns linear convergence into quadratic.
      const double fall = part.mean_square / state.last_mean_square;
      if (!done && (state.misled || (fall < 0.25 && fall > 3e-3))) part.curvature = nullptr;
      state.move.reset();
    }
    return moving;
  }

  // Returns the most log-likelihood for each unknown that a part's move promises: 0 if no part
  // needs one, and infinity if a rank changes.
  double PlanMoves(int iteration) {
    if (rules_.step == nullptr) return rules_.tolerance;
    const std::vector<int> moving = ChooseMoving(iteration);
    if (moving.empty()) return 0;
    std::vector<int> ranks;
    ranks.reserve(states_.size());
    for (const Part& part : candidate_.parts) ranks.push_back(part.matrix.rank());
    std::vector<Move> moves = rules_.step->Propose(
        problem_, DemandOf(problem_, rules_, candidate_), moving,
        [&](int k, absl::FunctionRef<Missing()> find) { ReviewRank(k, iteration, find); },
        candidate_.parts);
    double promised = 1e-300;
    for (size_t j = 0; j < moving.size(); ++j) {
      Part& part = candidate_.parts[moving[j]];
      State& state = states_[moving[j]];
      Move& move = state.move.emplace(std::move(moves[j]));
      // EM's step falls short of Newton's by the share of information that hidden labels cost.
      const double length = std::min(1 / part.information, kLongestStep);
      move.change *= std::min(
          length, (candidate_.noise->reach() + part.matrix.values.norm()) / move.change.norm());
      state.last_mean_square = part.mean_square;
      state.misled = false;
      part.last_gain = length * move.gain / part.spread.variance;
      promised = std::max(promised, part.last_gain / 2 / problem_.Unknowns(state.rank));
      if (state.rank != ranks[moving[j]] || iteration < state.grown_by) promised = HUGE_VAL;
    }
    return promised;
  }

  double Objective(int k, const Part& part, const Matrix& residuals) const {
    const Vector& values = part.matrix.values;
    const Vector& pulls = states_[k].move->pulls;
    return -2 * part.spread.variance *
               WeightedLogDensity(*candidate_.noise, ViewOf(problem_, candidate_, residuals), k,
                                  part.spread) +
           rules_.penalty() * values.squaredNorm() + (pulls.size() > 0 ? 2 * pulls.dot(values) : 0);
  }

  // A move must lower its part's weighted deviance, which makes this a generalized EM.
  void TakeMoves() {
    std::vector<Part> moved = candidate_.parts;
    std::vector<int> pending;
    Vector before(candidate_.size());
    for (int k = 0; k < candidate_.size(); ++k) {
      if (!states_[k].move) continue;
      pending.push_back(k);
      before[k] = Objective(k, candidate_.parts[k], candidate_.residuals);
    }
    for (int halving = 0; halving <= kHalvings && !pending.empty(); ++halving) {
      for (const int k : pending) {
        const Part& part = candidate_.parts[k];
        const Move& move = *states_[k].move;
        moved[k].matrix = move.tangent.Retract(part.matrix, move.change, states_[k].rank);
        moved[k].intercept = part.intercept + move.change[move.change.size() - 1];
      }
      const Matrix residuals = ResidualsOf(problem_, moved);
      std::erase_if(pending, [&](int k) {
        State& state = states_[k];
        Part& part = candidate_.parts[k];
        const bool lowers_rank = state.rank < part.matrix.rank();
        if (!lowers_rank &&
            !(Objective(k, moved[k], residuals) <= before[k] + 1e-13 * std::abs(before[k]))) {
          state.move->change /= 2;
          state.misled = true;
          return false;
        }
        if (lowers_rank && state.raised) ++state.lowerings;
        part = moved[k];
        candidate_.residuals.col(k) = residuals.col(k);
        return true;
      });
    }
    for (int k = 0; k < candidate_.size(); ++k) {
      states_[k].stalled |= states_[k].misled && candidate_.parts[k].mean_square < kRoundingLevel;
    }
  }

  const Problem& problem_;
  const Rules& rules_;
  Candidate& candidate_;
  std::vector<State> states_;
  Extrapolation extrapolation_;
  Vector last_parameters_;  // Before the step under way, if that is to be extrapolated.
};

}  // namespace

Stop RunEm(const Problem& problem, const Rules& rules, Candidate& candidate) {
  Rules resolved = rules;
  resolved.tolerance = std::max(rules.tolerance, candidate.noise->resolution());
  return candidate.stop = Em(problem, resolved, candidate).Run();
}

double MaximizeNoise(const Problem& problem, const Rules& rules, Candidate& candidate) {
  std::vector<Holding> holdings;
  for (const Part& part : candidate.parts) {
    Holding& own = holdings.emplace_back(HoldingOf(problem, part));
    if (rules.corrects_variances) own.spent = std::min(own.unknowns / own.mass, 0.9);
  }
  Residuals view = ViewOf(problem, candidate, candidate.residuals);
  view.least_variance = std::max(rules.least_variance, problem.coordinates().rounding_variance);
  view.floor = FloorOf(problem);
  view.floor_yields = rules.floor_yields && candidate.outliers.weight == 0;
  view.has_intercept = problem.coordinates().intercept;
  candidate.noise->Refit(view, holdings);
  const Gate gate =
      FitGate(problem.samples(), problem.observed().gates, problem.votes(),
              candidate.posterior.responsibilities, NoiseModelOf(problem, candidate).gate);
  double change = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    Holding& own = holdings[k];
    change = std::max({change, std::abs(std::log(own.spread.variance / part.spread.variance)),
                       (own.spread.shape - part.spread.shape).norm()});
    part.spread = std::move(own.spread);
    part.intercept += own.shift;
    if (own.shift != 0) candidate.residuals.col(k).array() -= own.shift;
    part.weight = gate.weights[k];
    if (gate.slopes.rows() == 0) continue;
    part.gate = gate.slopes.col(k);
    part.gate_intercept = gate.intercepts[k];
  }
  if (candidate.outliers.weight > 0) FitOutlierClass(problem, candidate);
  return change;
}

void FitNoise(const Problem& problem, const Rules& rules, int rounds, Candidate& candidate) {
  Evaluate(problem, candidate);
  for (double change = HUGE_VAL; rounds > 0 && change >= 0.1; --rounds) {
    change = MaximizeNoise(problem, rules, candidate);
    Evaluate(problem, candidate);
  }
}

void OpenOutlierClass(const Problem& problem, const Rules& rules, Candidate& candidate) {
  constexpr double kFirstWeight = 1e-3;
  const bool allowed = rules.outliers != OutlierMode::kOff;
  SetOutlierWeight(allowed ? std::max(candidate.outliers.weight, kFirstWeight) : 0, candidate);
  FitNoise(problem, rules, 1, candidate);
}

bool KeepsOutlierClass(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  if (rules.outliers == OutlierMode::kOff) return true;
  // A lone part that has lost its samples to the class would never win them back.
  if (candidate.size() == 1 && (candidate.parts[0].mass < LeastMass(problem, rules, 1) ||
                                FindDefect(problem, rules, candidate)))
    return false;
  if (rules.outliers == OutlierMode::kOn) return true;
  return candidate.outliers.weight <= rules.most_outliers &&
         CountOutliers(problem, candidate).are_gross();
}

Stop Settle(const Problem& problem, const Rules& rules, Candidate& candidate) {
  OpenOutlierClass(problem, rules, candidate);
  RunEm(problem, rules, candidate);
  if (KeepsOutlierClass(problem, rules, candidate)) return candidate.stop;
  SetOutlierWeight(0, candidate);
  return RunEm(problem, rules, candidate);
}

}  // namespace mixsense
