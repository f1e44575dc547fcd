#include "core/solver/paper/paper_method.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/moments/projected_moments.h"
#include "core/solver/paper/audit.h"
#include "core/solver/paper/initialization.h"
#include "core/solver/paper/scaled_tgd.h"
#include "core/solver/provisional.h"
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
  return LiftToMatrices(regression, joint, options.ranks);
}

FitResult FitByPaper(const Samples& samples, const FitOptions& options,
                     const MixedRegressionSolver& solver, const Monitor& monitor) {
  const auto [main, for_regression] =
      options.split_samples ? samples.Halve(options.seed) : std::pair(samples, samples);
  const absl::StatusOr<Mixture> start =
      StartByPaper(main, for_regression, options, solver, monitor);
  if (!start.ok()) {
    return Audit(samples, {*StartByPaper(main, main, options, MeanOfAll)}, options, monitor,
                 absl::StrCat("Stage 2 failed: ", start.status().message()));
  }
  ScaledTgdOptions descent;
  descent.max_iterations = options.max_iterations.value_or(descent.max_iterations);
  return Audit(samples, RefineByScaledTgd(main, *start, descent, monitor), options, monitor, "");
}

}  // namespace mixsense
