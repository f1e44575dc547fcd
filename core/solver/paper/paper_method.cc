#include "core/solver/paper/paper_method.h"

#include <algorithm>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/moments/projected_moments.h"
#include "core/solver/judge/judge.h"
#include "core/solver/paper/audit.h"
#include "core/solver/paper/initialization.h"
#include "core/solver/paper/provisional.h"
#include "core/solver/paper/scaled_tgd.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Stands in when Stage 2 fails, so that there is still a model to judge: one vector, the first
// moment, for every component.
absl::StatusOr<MixedRegression> MeanOfAll(const Samples& vectors, std::optional<int> components) {
  FirstMoment moment(vectors.shape());
  moment.Add(vectors);
  const int count = components.value_or(1);
  return MixedRegression{moment.Mean().replicate(1, count), Vector::Ones(count)};
}

}  // namespace

absl::StatusOr<Mixture> StartByPaper(const Samples& for_subspaces, const Samples& for_regression,
                                     const FitOptions& options, const MixedRegressionSolver& solver,
                                     const Monitor& monitor) {
  monitor.Report({"subspaces", 0, std::nullopt});
  FirstMoment first(for_subspaces.shape());
  first.Add(for_subspaces);
  const Subspaces joint =
      EstimateSubspaces(first, GivenJointRank(options, for_subspaces.shape())).subspaces;
  monitor.Report({"regression", 0, std::nullopt});
  ASSIGN_OR_RETURN(const MixedRegression regression,
                   solver(Project(for_regression, joint), GivenComponents(options)));
  Mixture start = LiftToMatrices(regression, joint, options.rank);
  std::vector<double> weights = options.component_weights;
  std::sort(weights.rbegin(), weights.rend());
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  for (size_t k = 0; k < weights.size(); ++k) start.components[k].weight = weights[k] / total;
  return start;
}

FitResult FitByPaper(const Samples& samples, const FitOptions& options,
                     const MixedRegressionSolver& solver, const Monitor& monitor) {
  Entrant entrant = EnterByPaper(samples, options, solver, monitor);
  return monitor.IsCancelled() ? FitResult() : Judge(std::move(entrant), options);
}

Entrant EnterByPaper(const Samples& samples, const FitOptions& options,
                     const MixedRegressionSolver& solver, const Monitor& monitor) {
  const auto [main, for_regression] =
      options.split_samples ? samples.Halve(options.seed) : std::pair(samples, samples);
  const absl::StatusOr<Mixture> start =
      StartByPaper(main, for_regression, options, solver, monitor);
  if (!start.ok()) {
    return Audit(samples, {*StartByPaper(main, main, options, MeanOfAll)}, options, monitor,
                 absl::StrCat("The paper's method found no start: ", start.status().message()));
  }
  ScaledTgdOptions descent;
  // Each digit takes seven passes, so the largest problems stop at an error of about 2e-9.
  const auto entries = static_cast<double>(main.count() * main.shape().size());
  descent.tolerance = std::clamp(entries * 1e-18, descent.tolerance, 1e-9);
  // With noise, float32 rounding decides on which side of the threshold a sample falls, and so
  // changes the result within its error. Only large problems gain enough time to be worth that.
  if (entries < 2e8) descent.precision = Precision::kDouble;
  descent.recount_weights = options.component_weights.empty();
  descent.max_iterations = options.max_iterations.value_or(descent.max_iterations);
  return Audit(samples, RefineByScaledTgd(main, *start, descent, monitor), options, monitor, "");
}

}  // namespace mixsense
