#include "core/solver/em.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "core/solver/select/defects.h"
#include "core/solver/select/ranks.h"
#include "core/solver/step/extrapolation.h"
#include "core/solver/step/step.h"

namespace mixsense {
namespace {

// Any longer multiple of the exact step would gain little, and from 2 on it would lose.
constexpr double kLongestStep = 1.8;
// The curvature of a logit or a log holds only nearby, so a step changes one by at most about this.
constexpr double kLongestLinkChange = 3;
constexpr int kHalvings = 6;
// Squared residuals below this may be nothing but rounding.
constexpr double kRoundingLevel = 1e-17;

class Em {
 public:
  Em(const Problem& problem, const Rules& rules, Candidate& candidate)
      : problem_(problem),
        step_(*problem.plan().step),
        rules_(rules),
        candidate_(candidate),
        states_(candidate.size()) {}

  void Run() {
    candidate_.converged = false;
    double last_likelihood = 0;
    double promised = HUGE_VAL;
    double shrinking = 1;
    for (int iteration = 0;; ++iteration) {
      Reweigh(iteration);
      candidate_.loss_history.push_back(Loss(problem_, candidate_));
      rules_.monitor.Report({rules_.stage, iteration, candidate_.loss_history.back()});
      if (rules_.monitor.IsCancelled() || HasCollapsed()) return;
      const double gained =
          iteration == 0 ? 0 : std::abs(candidate_.log_likelihood - last_likelihood);
      last_likelihood = candidate_.log_likelihood;
      double unknowns = 0;
      for (const Part& part : candidate_.parts) unknowns += problem_.Unknowns(part.matrix.rank());
      // The likelihood also moves with the weights and variances, which no step accounts for.
      const bool steady = gained <= 30 * rules_.tolerance * unknowns;
      // If steps shrink quickly, the next one is known to be small without a pass to plan it.
      if (steady && shrinking < 0.1 && promised * shrinking < rules_.tolerance / 2) {
        for (Part& part : candidate_.parts) part.last_gain *= shrinking;
        candidate_.converged = true;
        return;
      }
      const double last_promised = std::exchange(promised, PlanMoves(iteration));
      shrinking = std::isfinite(last_promised) && !AnyNearFloor() ? promised / last_promised : 1;
      candidate_.converged = promised == 0 || (promised <= rules_.tolerance && steady);
      if (candidate_.converged || iteration == rules_.max_iterations) return;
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

  // Next to a costly step, rounds of EM on the noise are free.
  void Reweigh(int iteration) {
    const bool cheap = problem_.plan().cheap_steps;
    if (!cheap || iteration == 0) {
      FitNoise(problem_, rules_, cheap ? 1 : 6, candidate_);
      return;
    }
    if (problem_.has_noise_level()) Tally(problem_, candidate_);
    MaximizeNoise(problem_, rules_, candidate_);
    if (last_parameters_.size() == 0 || !Leap()) Evaluate(problem_, candidate_);
  }

  // The first steps are too long to be linear, and without noise the last are quadratic.
  bool Extrapolates(int iteration) const {
    constexpr int kPlainSteps = 2;
    return problem_.plan().cheap_steps && iteration >= kPlainSteps && !HasNoiselessPart(candidate_);
  }

  // Goes where the steps lead and evaluates, unless the likelihood would fall below the last.
  bool Leap() {
    const std::vector<Part> stepped = candidate_.parts;
    const std::optional<Vector> goal =
        extrapolation_.After(std::exchange(last_parameters_, Vector()),
                             ParametersOf(problem_, stepped), ParameterScales(problem_, stepped));
    if (!goal) return false;
    const double last = candidate_.log_likelihood;
    SetParameters(problem_, *goal, candidate_);
    for (Part& part : candidate_.parts)
      part.variance = std::max(part.variance, LeastVariance(problem_, rules_));
    candidate_.residuals.resize(0, 0);
    Evaluate(problem_, candidate_);
    if (candidate_.log_likelihood >= last - 1e-13 * std::abs(last)) return true;
    candidate_.parts = stepped;
    candidate_.residuals.resize(0, 0);
    extrapolation_.Forget();
    return false;
  }

  bool AnyNearFloor() const {
    return std::any_of(candidate_.parts.begin(), candidate_.parts.end(), [&](const Part& part) {
      return part.variance <= problem_.coordinates().rounding_variance;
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
    const bool cheap = step_.reviews_cheaply();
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
                         : SupportedRank(problem_, part, step_.Strengths(problem_, part));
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
    const std::vector<int> moving = ChooseMoving(iteration);
    if (moving.empty()) return 0;
    std::vector<int> ranks;
    ranks.reserve(states_.size());
    for (const Part& part : candidate_.parts) ranks.push_back(part.matrix.rank());
    std::vector<Move> moves = step_.Propose(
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
      move.change *= problem_.has_noise_level()
                         ? length
                         : std::min(length, (kLongestLinkChange + part.matrix.values.norm()) /
                                                move.change.norm());
      state.last_mean_square = part.mean_square;
      state.misled = false;
      part.last_gain = length * move.gain / part.variance;
      promised = std::max(promised, part.last_gain / 2 / problem_.Unknowns(state.rank));
      if (state.rank != ranks[moving[j]] || iteration < state.grown_by) promised = HUGE_VAL;
    }
    return promised;
  }

  double Objective(int k, const Part& part, const Matrix& residuals) const {
    const Vector& values = part.matrix.values;
    const Vector& pulls = states_[k].move->pulls;
    return WeightedDeviance(problem_, candidate_, k, residuals.col(k)) +
           rules_.penalty() * values.squaredNorm() + (pulls.size() > 0 ? 2 * pulls.dot(values) : 0);
  }

  // A move must lower its part's weighted deviance, which makes this a generalized EM.
  void TakeMoves() {
    std::vector<Part> moved = candidate_.parts;
    std::vector<int> pending;
    for (int k = 0; k < candidate_.size(); ++k) {
      if (states_[k].move) pending.push_back(k);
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
        if (!lowers_rank && !(Objective(k, moved[k], residuals) <=
                              Objective(k, part, candidate_.residuals) * (1 + 1e-13))) {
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
  const Step& step_;
  const Rules& rules_;
  Candidate& candidate_;
  std::vector<State> states_;
  Extrapolation extrapolation_;
  Vector last_parameters_;  // Before the step under way, if that is to be extrapolated.
};

}  // namespace

void RunEm(const Problem& problem, const Rules& rules, Candidate& candidate) {
  Em(problem, rules, candidate).Run();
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
  // So many are a component. A search that parks them there may miss one, and must then say so.
  if (problem.plan().cheap_steps && candidate.outliers.weight > kMostOutlierWeight) return false;
  return CountOutliers(problem, candidate).are_gross();
}

void Settle(const Problem& problem, const Rules& rules, Candidate& candidate) {
  OpenOutlierClass(problem, rules, candidate);
  RunEm(problem, rules, candidate);
  if (KeepsOutlierClass(problem, rules, candidate)) return;
  const bool was_empty = problem.WeightedSum(candidate.posterior.outliers) < 0.5;
  SetOutlierWeight(0, candidate);
  if (was_empty && !problem.plan().cheap_steps) {
    FitNoise(problem, rules, 1, candidate);
  } else {
    RunEm(problem, rules, candidate);
  }
}

}  // namespace mixsense
