#include "core/solver/plan.h"

#include <cmath>

#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/diagnose/verdict.h"
#include "core/solver/entries/fit_entries.h"
#include "core/solver/search/matrix_search.h"
#include "core/solver/search/moves.h"
#include "core/solver/search/row_search.h"
#include "core/solver/search/subspace_search.h"
#include "core/solver/search/table_search.h"
#include "core/solver/step/step.h"

namespace mixsense {
namespace {

Plan TablePlan() {
  return {.whitening = kTableWhitening,
          .step = &TableStep(),
          .searches = {SearchTables},
          .split = SplitRegression,
          .judge_sufficiency = JudgeTable,
          .set_errors = SetTableErrors,
          .subsample_per_unknown = 30,
          .least_subsample = 2000,
          .spare_mass = 0,
          .broad_variance = 9,
          .cheap_steps = true,
          .has_features = true,
          .needs_ridge = true};
}

Plan DensePlan(Shape shape) {
  return {.whitening = kDenseWhitening,
          .step = &DenseStep(),
          .searches = {SearchMatrices},
          .split = SplitMatrix,
          .hidden_spread = HiddenSpread,
          .judge_sufficiency = JudgeMatrices,
          .set_errors = SetMatrixErrors,
          .least_subsample = 8'000'000 / shape.size(),
          .most_formed_entries = HUGE_VAL,
          .needs_ridge = true};
}

// These designs are small, and each tells less than a dense one.
Plan OuterProductPlan() {
  return {.whitening = kOuterWhitening,
          .step = &OuterProductStep(),
          .searches = {SearchMatrices, SearchSubspaces},
          .split = SplitAtRandom,
          .judge_sufficiency = JudgeOuterProducts,
          .set_errors = SetMatrixErrors,
          .subsample_per_unknown = 30,
          .least_subsample = 20'000,
          .usual_per_unknown = 10,
          .most_formed_entries = 5e8,
          .last_tolerance = 5e-4};
}

Plan EntryPlan() {
  Plan plan = OuterProductPlan();
  plan.fit = FitEntries;
  plan.whitening = kEntryWhitening;
  plan.step = &EntryStep();
  plan.searches = {SearchSubspaces};
  plan.judge_sufficiency = JudgeMatrices;
  plan.mend = AlternateRows;
  plan.most_formed_entries = 0;
  plan.has_lines = true;
  return plan;
}

}  // namespace

Plan PlanFor(const Design& design) {
  if (design.is_vector()) return TablePlan();
  if (design.is_dense()) return DensePlan(design.shape);
  return IsSparse(design) ? EntryPlan() : OuterProductPlan();
}

}  // namespace mixsense
