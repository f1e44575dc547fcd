#include "core/solver/designs/dense/dense.h"

#include <algorithm>

#include "core/samples/screening.h"
#include "core/solver/designs/dense/matrix_search.h"
#include "core/solver/designs/dense/message_passing.h"
#include "core/solver/em/step.h"
#include "core/solver/judge/judge.h"
#include "core/solver/score/defects.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

// With noise, a part needs so many more samples for each unknown, or choosing labels can hide a
// poor fit as low noise. Groups leave fewer labels to choose.
constexpr double kMoreForLabels = 0.35;
// A matrix whose predictions are off by more than this share of their size is not determined: it
// could as well be the blur of several. In a small matrix the search would have found those.
constexpr double kLargestError = 0.25;
constexpr double kSmallUnknowns = 30;
// Above the first number of samples for each unknown, labels give a fit no freedom to be lucky.
// Below the second, a fit is not trusted if its designs do not allow the test.
constexpr double kAmpleSamples = 15;
constexpr double kEnoughUntested = 5;
// No choice of labels makes residuals this small, next to the responses.
constexpr double kBeyondLuck = 2e-3;
// Nor this small, if a part has so many samples for each unknown.
constexpr double kNarrowVariance = 0.015;
constexpr double kEnoughIfNarrow = 3;
// Beyond this the true error is often twice as large, and the matrix hardly known.
constexpr double kLargestFreshError = 0.35;

// With few samples for each unknown and noise that blurs the labels, EM can find a mixture whose
// small residuals come in part from giving each sample to the component that happens to fit it.
// Message passing takes that luck out, and the errors cover what is left.
bool IsLucky(const Outcome& outcome, bool testable, Mixture& mixture) {
  const Problem& problem = outcome.problem;
  const std::vector<Part>& parts = outcome.candidate.parts;
  // Luck shrinks a variance, and counts have none of their own.
  if (parts.size() == 1 || outcome.rules.ridge > 0 || !mixture.components[0].noise_sd) return false;
  bool in_doubt = false;
  bool needs_proof = false;
  for (const Part& part : parts) {
    if (part.spread.variance <= kBeyondLuck) continue;
    const double samples = part.mass / problem.Unknowns(part.matrix.rank());
    in_doubt |= samples <= kAmpleSamples;
    needs_proof |=
        samples < (part.spread.variance < kNarrowVariance ? kEnoughIfNarrow : kEnoughUntested);
  }
  const auto fresh =
      in_doubt && testable ? Freshen(problem, outcome.rules, outcome.candidate) : std::nullopt;
  if (!fresh) return needs_proof;
  bool lucky = false;
  for (size_t k = 0; k < parts.size(); ++k) {
    const Part& part = parts[k];
    const auto [variance, squared_error] = (*fresh)[k];
    const double error = part.spread.variance > kBeyondLuck
                             ? std::sqrt(squared_error) / part.matrix.values.norm()
                             : 0;
    lucky |= variance > 2 * (part.spread.variance + PredictionError(problem, part)) + 0.02 ||
             error > kLargestFreshError;
    CoverError(error * mixture.components[k].Norm(), mixture.components[k]);
  }
  return lucky;
}

double SquaredNormForUser(const Coordinates& coordinates, const FactorPair& change) {
  const Matrix left = coordinates.frame.scale * coordinates.rows.Outward(change.left);
  const Matrix right = coordinates.cols.Outward(change.right);
  return TransposeTimes(left, left).cwiseProduct(TransposeTimes(right, right)).sum();
}

}  // namespace

std::vector<int64_t> DenseDesigns::FindWild(const Samples& samples, double factor) const {
  return FindWildDesigns(samples, false, factor);
}

int64_t DenseDesigns::FirstSubsample(const Samples& samples, double unknowns) const {
  return std::max<int64_t>(8'000'000 / samples.shape().size(), std::lround(4.5 * unknowns));
}

Rules DenseDesigns::RulesFor(const Samples& samples, const FitOptions& options) const {
  Rules rules;
  rules.step = &DenseStep();
  // The class holds the components that are not found yet.
  rules.outliers = options.outliers == OutlierMode::kOff ? OutlierMode::kOff : OutlierMode::kOn;
  // Cheap steps go on to many digits, and costly ones stop within a few percent of the error.
  const auto entries = static_cast<double>(samples.count() * samples.shape().size());
  rules.last_tolerance = std::clamp(entries * 2e-12, 1e-11, 2e-3);
  return rules;
}

std::vector<Proposer> DenseDesigns::Proposers(bool thorough) const {
  return {MatrixStarts(thorough, SplitMatrix)};
}

bool DenseDesigns::Settles(const Board& board, const Outcome&) const { return IsDetermined(board); }

double DenseDesigns::HiddenSpread(const Problem& problem, const Candidate& candidate, int k) const {
  return mixsense::HiddenSpread(problem, candidate, k);
}

// Errors come from the inverse of the information, and so allow for correlated designs and hidden
// labels. They also hold clear structure beyond the rank.
void DenseDesigns::SetErrors(const Outcome& outcome, Mixture& mixture) const {
  const Problem& problem = outcome.problem;
  const Step& step = *outcome.rules.step;
  const Demand demand = DemandOf(problem, outcome.rules, outcome.candidate);
  std::vector<Part> parts = outcome.candidate.parts;
  step.PrepareErrors(problem, demand, parts);
  for (int k = 0; k < outcome.candidate.size(); ++k) {
    const Part& part = parts[k];
    Component& component = mixture.components[k];
    Vector bias = Vector::Zero(part.matrix.rank());
    double total = 0;
    for (const ErrorDraw& draw : step.DrawErrors(problem, demand, k, part, bias))
      total += SquaredNormForUser(problem.coordinates(), draw.change);
    total *= std::max(part.spread.variance, outcome.overdispersed ? part.mean_square : 0) /
             part.information * Inflation(problem, part);
    total += SquaredNormForUser(problem.coordinates(),
                                {part.matrix.left * bias.asDiagonal(), part.matrix.right});
    if (part.unfitted > 0)
      total += part.unfitted / part.matrix.values.squaredNorm() * std::pow(component.Norm(), 2);
    CoverError(std::sqrt(total), component);
  }
}

void DenseDesigns::Examine(const Outcome& outcome, Entrant& entrant) const {
  const Problem& problem = outcome.problem;
  Facts& facts = entrant.facts;
  const double labels = problem.grouping().labels_per_sample();
  const double spare = outcome.rules.spare_mass;
  for (PartFacts& part : facts.parts) {
    part.least_mass =
        part.unknowns *
        (1 + (part.variance < kExactVariance ? labels * spare : spare + labels * kMoreForLabels));
  }
  facts.largest_error =
      problem.Unknowns(1) < kSmallUnknowns ? kLargestErrorIfSearched : kLargestError;
  facts.split_per_unknown = 4;
  facts.lucky = WorstPredictionError(problem, outcome.candidate) < kLargestErrorIfSearched &&
                IsLucky(outcome, AffordsMatrices(problem), entrant.estimate.mixture);
}

double Inflation(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  // Rounding errors do not average out as noise does.
  if (part.spread.variance <= problem.coordinates().rounding_variance)
    return std::max(part.mass / unknowns, 1.0);
  return part.spread.doubt + part.last_gain / unknowns;
}

}  // namespace mixsense
