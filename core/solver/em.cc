#include "core/solver/em.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/samples/threads.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/ranks.h"
#include "core/solver/step/normal_equations.h"

namespace mixsense {
namespace {

// Beyond this many unknowns in one part, its Gram matrix costs more than the extra steps without.
constexpr Eigen::Index kLargestCurvature = 4200;
// Samples below this share of the mean weight are left out of a curvature. It only guides the step
// and sizes the errors, and most samples then count for one part alone.
constexpr double kLeastCurvatureShare = 0.02;
// A curvature is measured again once this share of its weight, or this angle, has changed.
constexpr double kStaleShare = 0.25;
// Any longer multiple of the exact step would gain little, and from 2 on it would lose.
constexpr double kLongestStep = 1.8;
constexpr int kHalvings = 6;
// Squared residuals below this may be nothing but rounding.
constexpr double kRoundingLevel = 1e-17;

class Polisher {
 public:
  Polisher(const Problem& problem, const Rules& rules, Candidate& candidate)
      : problem_(problem), rules_(rules), candidate_(candidate), states_(candidate.size()) {}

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
      if (steady && shrinking < 0.1 && promised * shrinking < rules_.tolerance / 4) {
        for (Part& part : candidate_.parts) part.last_gain *= shrinking;
        candidate_.converged = true;
        return;
      }
      const double last_promised = std::exchange(promised, PlanSteps(iteration));
      shrinking = std::isfinite(last_promised) && !AnyNearFloor() ? promised / last_promised : 1;
      candidate_.converged = promised == 0 || (promised <= rules_.tolerance && steady);
      if (candidate_.converged || iteration == rules_.max_iterations) return;
      TakeSteps();
    }
  }

 private:
  struct State {
    std::optional<Tangent> tangent;  // Empty if the part stays as it is.
    Vector step;
    int rank = 0;          // After the step.
    bool lowered = false;  // Its rank, after it was raised; then it is not raised again.
    bool raised = false;
    bool misled = false;   // Its curvature gave a step that had to be shortened.
    bool stalled = false;  // No step lowers its residuals: they are rounding errors.
    double last_mean_square = 0;
    Vector pulls;  // Of NormalEquations, for designs u v'.
    int next_review = 1;
    int grown_by =
        0;  // The iteration by which a new direction has had the steps to reach its size.
  };

  // Next to a pass over matrices, rounds of EM on the noise are free. On vectors they are most of
  // the work, so the noise levels move once with the step, as in plain EM.
  void Reweigh(int iteration) {
    if (!problem_.is_vector() || iteration == 0) {
      FitNoise(problem_, rules_, problem_.is_vector() ? 1 : 6, candidate_);
      return;
    }
    for (int k = 0; k < candidate_.size(); ++k) {
      Part& part = candidate_.parts[k];
      part.mean_square = WeightedSquares(k, candidate_.residuals) / part.mass;
    }
    UpdateNoise(problem_, rules_, candidate_);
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
    const bool moved = iteration > 0 && states_[k].tangent.has_value();
    return states_[k].stalled || candidate_.parts[k].mean_square < (moved ? floor / 25 : floor);
  }

  bool IsStale(int k, const Matrix& weights) const {
    const Part& part = candidate_.parts[k];
    const State& state = states_[k];
    const Curvature* curvature = part.curvature.get();
    if (curvature == nullptr || curvature->samples != problem_.count() ||
        curvature->ridge != rules_.ridge || state.misled) {
      return true;
    }
    // Without noise, a fresh curvature turns linear convergence into quadratic.
    const double fall = part.mean_square / state.last_mean_square;
    if (fall < 0.25 && fall > 3e-3) return true;
    const double changed =
        problem_.Sum((curvature->weights.cast<double>() - weights.col(k)).cwiseAbs());
    return changed > kStaleShare * part.mass ||
           Tangent(part.matrix).AngleTo(curvature->tangent) > kStaleShare;
  }

  void ReviewRank(int k, absl::FunctionRef<MissingDirection()> find) {
    Part& part = candidate_.parts[k];
    State& state = states_[k];
    const Shape shape = problem_.shape();
    part.unfitted = 0;
    if (part.mean_square < kRoundingLevel) return;
    if (state.rank < part.matrix.rank() || state.rank == std::min(shape.rows, shape.cols)) return;
    const MissingDirection missing = find();
    if (!missing.stands_out) return;
    part.unfitted = missing.direction.values.squaredNorm();
    if (rules_.fixed_ranks || state.lowered || state.rank >= rules_.highest_rank ||
        part.mass < LeastMass(problem_, rules_, state.rank + 1)) {
      return;
    }
    RaiseRank(missing.direction, part);
    state.raised = true;
    ++state.rank;
  }

  // Returns the most log-likelihood for each unknown that a part's step promises: 0 if no part
  // needs one, and infinity if a rank changes.
  double PlanSteps(int iteration) {
    std::vector<int> moving;
    for (int k = 0; k < candidate_.size(); ++k) {
      Part& part = candidate_.parts[k];
      State& state = states_[k];
      // A start's singular values are guesses; the first step gives them their size.
      const bool keeps = rules_.fixed_ranks ||
                         (iteration < state.grown_by && !IsDone(k, iteration)) ||
                         (iteration == 0 && !IsDone(k, 0));
      state.rank = keeps ? part.matrix.rank() : SupportedRank(problem_, part);
      if (state.rank < part.matrix.rank() || !IsDone(k, iteration)) {
        moving.push_back(k);
      } else {
        part.unfitted = 0;
      }
      state.tangent.reset();
    }
    if (moving.empty()) return 0;

    weights_ = WeightedResponsibilities(problem_, candidate_);
    std::vector<int> ranks;
    ranks.reserve(states_.size());
    for (const State& state : states_) ranks.push_back(state.rank);
    const std::vector<double> gains = problem_.is_dense()
                                          ? PlanByCurvatures(moving)
                                          : PlanByConjugateGradients(moving, iteration);
    double promised = 1e-300;
    for (const int k : moving) {
      Part& part = candidate_.parts[k];
      State& state = states_[k];
      // EM's step falls short of Newton's by the share of information that hidden labels cost.
      const double length = std::min(1 / part.information, kLongestStep);
      state.step *= length;
      state.last_mean_square = part.mean_square;
      state.misled = false;
      part.last_gain = length * gains[k] / part.variance;
      promised = std::max(promised, part.last_gain / 2 / problem_.Unknowns(state.rank));
      if (state.rank != ranks[k] || state.rank != part.matrix.rank()) promised = HUGE_VAL;
      if (iteration < state.grown_by) promised = HUGE_VAL;
    }
    return promised;
  }

  // Both set the tangent and EM's step for each moving part, and return for each part the fall in
  // its weighted squares that the step promises.
  std::vector<double> PlanByCurvatures(const std::vector<int>& moving) {
    const Matrix scores = weights_.cwiseProduct(candidate_.residuals);
    std::vector<Matrix> gradients = problem_.Correlate(scores);
    std::vector<int> stale;
    for (const int k : moving) {
      const Part& part = candidate_.parts[k];
      if (rules_.ridge > 0) gradients[k] -= rules_.ridge * part.matrix.Dense();
      ReviewRank(k, [&] {
        return FindMissingDirection(problem_, part, gradients[k],
                                    problem_.Sum(scores.col(k).cwiseAbs2()));
      });
      if (IsStale(k, weights_)) stale.push_back(k);
    }
    MeasureCurvatures(problem_, weights_, stale, rules_.ridge, candidate_.parts);

    std::vector<double> gains(states_.size());
    for (const int k : moving) {
      const Part& part = candidate_.parts[k];
      State& state = states_[k];
      const Tangent& tangent =
          state.tangent.emplace(Tangent(part.matrix).AlignedWith(part.curvature->tangent));
      const Vector gradient = tangent.Project(
          gradients[k], problem_.coordinates().intercept ? problem_.Sum(scores.col(k)) : 0);
      state.step = part.curvature->Solve(gradient);
      gains[k] = state.step.dot(gradient);
    }
    return gains;
  }

  std::vector<double> PlanByConjugateGradients(const std::vector<int>& moving, int iteration) {
    std::vector<double> gains(states_.size());
    for (const int k : moving) {
      const Part& part = candidate_.parts[k];
      State& state = states_[k];
      // The review takes more passes than the step, so it waits until the part has slowed down.
      if (iteration >= state.next_review && part.mean_square > 0.7 * state.last_mean_square) {
        const int rank = state.rank;
        ReviewRank(k, [&] {
          return FindMissingDirection(problem_, part,
                                      weights_.col(k).cwiseProduct(candidate_.residuals.col(k)));
        });
        state.next_review = iteration + (state.rank > rank ? 2 : 1 + iteration / 2);
        if (state.rank > rank) state.grown_by = iteration + 4;
      }
      const NormalEquations equations(problem_, part, weights_.col(k), rules_.ridge);
      const NormalEquations::Solution solution = equations.Step(candidate_.residuals.col(k));
      state.step = state.tangent.emplace(part.matrix).Project(solution.change, solution.intercept);
      state.pulls = equations.pulls();
      gains[k] = solution.gain;
    }
    return gains;
  }

  double WeightedSquares(int k, const Matrix& residuals) const {
    return problem_.Sum(weights_.col(k).cwiseProduct(residuals.col(k).cwiseAbs2()));
  }

  double Objective(int k, const Part& part, const Matrix& residuals) const {
    const Vector& values = part.matrix.values;
    const Vector& pulls = states_[k].pulls;
    return WeightedSquares(k, residuals) + rules_.ridge * values.squaredNorm() +
           (pulls.size() > 0 ? 2 * pulls.dot(values) : 0);
  }

  // A step must lower its part's weighted squares, which makes this a generalized EM.
  void TakeSteps() {
    std::vector<Part> moved = candidate_.parts;
    std::vector<int> pending;
    for (int k = 0; k < candidate_.size(); ++k) {
      if (states_[k].tangent) pending.push_back(k);
    }
    for (int halving = 0; halving <= kHalvings && !pending.empty(); ++halving) {
      for (const int k : pending) {
        const Part& part = candidate_.parts[k];
        State& state = states_[k];
        if (state.tangent)
          moved[k].matrix = state.tangent->Retract(part.matrix, state.step, state.rank);
        moved[k].intercept = part.intercept + state.step[state.step.size() - 1];
      }
      const Matrix residuals = ResidualsOf(problem_, moved);
      std::erase_if(pending, [&](int k) {
        State& state = states_[k];
        Part& part = candidate_.parts[k];
        const bool lowers_rank = state.rank < part.matrix.rank();
        if (!lowers_rank && !(Objective(k, moved[k], residuals) <=
                              Objective(k, part, candidate_.residuals) * (1 + 1e-13))) {
          state.step /= 2;
          state.misled = true;
          return false;
        }
        state.lowered = state.lowered || (lowers_rank && state.raised);
        part = moved[k];
        candidate_.residuals.col(k) = residuals.col(k);
        return true;
      });
    }
    for (int k = 0; k < candidate_.size(); ++k) {
      states_[k].stalled = states_[k].stalled ||
                           (states_[k].misled && candidate_.parts[k].mean_square < kRoundingLevel);
    }
  }

  const Problem& problem_;
  const Rules& rules_;
  Candidate& candidate_;
  std::vector<State> states_;
  Matrix weights_;
};

}  // namespace

Matrix WeightedResponsibilities(const Problem& problem, const Candidate& candidate) {
  return problem.weights().asDiagonal() * candidate.posterior.responsibilities;
}

void MeasureCurvatures(const Problem& problem, const Matrix& weights,
                       const std::vector<int>& chosen, double ridge, std::vector<Part>& parts) {
  std::vector<FactorPair> pairs;
  std::vector<int> slots;  // Each chosen part's place in `pairs`, or -1.
  Matrix kept(weights.rows(), chosen.size());
  const Vector masses = Total(problem.samples(), weights.colwise().sum().transpose());
  for (const int k : chosen) {
    const Tangent tangent(parts[k].matrix);
    slots.push_back(tangent.size() > kLargestCurvature ? -1 : static_cast<int>(pairs.size()));
    if (slots.back() < 0) continue;
    pairs.push_back(tangent.pair());
    const auto own = weights.col(k).array();
    const double least = (problem.is_vector() ? 1e-3 : 1) * kLeastCurvatureShare *
                         problem.Sum(own.square()) / std::max(masses[k], 1e-300);
    kept.col(slots.back()) = (own < least).select(0.0, own);
  }
  kept.conservativeResize(Eigen::NoChange, static_cast<Eigen::Index>(pairs.size()));
  std::vector<Matrix> grams = pairs.empty() ? std::vector<Matrix>() : problem.Grams(pairs, kept);
  const auto factorize = [&](int64_t j) {
    Part& part = parts[chosen[j]];
    part.curvature =
        Curvature::From(Tangent(part.matrix), slots[j] < 0 ? Matrix() : std::move(grams[slots[j]]),
                        problem, weights.col(chosen[j]), masses[chosen[j]], ridge);
  };
  if (problem.Unknowns(1) > 50) {
    ParallelFor(static_cast<int64_t>(chosen.size()), factorize);
  } else {
    for (int64_t j = 0; j < static_cast<int64_t>(chosen.size()); ++j) factorize(j);
  }
}

void Polish(const Problem& problem, const Rules& rules, Candidate& candidate) {
  Polisher(problem, rules, candidate).Run();
}

void OpenOutlierClass(const Problem& problem, const Rules& rules, Candidate& candidate) {
  constexpr double kFirstWeight = 1e-3;
  const bool allowed = rules.outliers != OutlierMode::kOff;
  SetOutlierWeight(allowed ? std::max(candidate.outliers.weight, kFirstWeight) : 0, candidate);
  FitNoise(problem, rules, 1, candidate);
}

void Settle(const Problem& problem, const Rules& rules, Candidate& candidate) {
  OpenOutlierClass(problem, rules, candidate);
  Polish(problem, rules, candidate);
  // A lone part that has lost its samples to the class would never win them back.
  const bool lost = candidate.size() == 1 && candidate.parts[0].mass < LeastMass(problem, rules, 1);
  if (!lost && (rules.outliers != OutlierMode::kAuto || HasGrossOutliers(problem, candidate)))
    return;
  const bool was_empty = problem.WeightedSum(candidate.posterior.outliers) < 0.5;
  SetOutlierWeight(0, candidate);
  if (was_empty && !problem.is_vector()) {
    FitNoise(problem, rules, 1, candidate);
    return;
  }

  Polish(problem, rules, candidate);
}

}  // namespace mixsense
