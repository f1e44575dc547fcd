#include "core/solver/designs/table/table.h"

#include <algorithm>
#include <numeric>
#include <tuple>

#include "core/samples/screening.h"
#include "core/solver/em/em.h"
#include "core/solver/em/step.h"
#include "core/solver/judge/judge.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// A component that so many rows do not show differs from its neighbour by a fraction of the noise.
constexpr int64_t kAmpleRows = 30'000;
constexpr double kAmplePerUnknown = 2000;
// A search works on a sorted copy of its rows, if they hold no more numbers than this.
constexpr int64_t kMostCopiedNumbers = 4'000'000;

// An order of the rows that follows from their values, whatever their units: by group, by response,
// and by a blend of the features.
std::vector<int64_t> SortedRows(const Samples& samples) {
  const Samples all = samples.Unshared();
  const Vector shares = WeightShares(samples);
  const Matrix center = Unflatten(Combine(samples, shares, Precision::kDouble).col(0),
                                  samples.shape().rows, samples.shape().cols);
  const Array spreads = Flatten(EntrySquares(samples, center, shares)).cwiseSqrt();
  const Vector blend = (spreads > 1e-12 * Flatten(center).array().abs())
                           .select(Random(0).Normal(spreads.size(), 1).array() / spreads, 0.0);
  const Matrix keys =
      Beside(Responses(all), GatherRows(samples, Measure(samples, blend, Precision::kDouble)));
  // In float32, so that the order in which a group is summed changes nothing.
  Eigen::MatrixXf sums = Eigen::MatrixXf::Zero(keys.rows(), 2);
  if (const Grouping grouping(all); !grouping.empty()) {
    sums = grouping
               .ToMembers(
                   grouping.SumByGroup(Beside(keys.col(0), keys.col(0).cwiseProduct(keys.col(1)))))
               .cast<float>();
  }
  std::vector<int64_t> order(keys.rows());
  std::iota(order.begin(), order.end(), 0);
  const auto key = [&](int64_t i) {
    return std::tuple(sums(i, 0), sums(i, 1), keys(i, 0), keys(i, 1), i);
  };
  std::sort(order.begin(), order.end(), [&](int64_t a, int64_t b) { return key(a) < key(b); });
  return order;
}

// In log evidence, over one component with no matrix.
double GainOverConstant(const Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  Candidate constant{candidate.noise,
                     {{.matrix = candidate.parts[0].matrix.Truncated(0),
                       .spread = candidate.noise->First(
                           problem.Sum(problem.responses().cwiseAbs2()) / problem.count())}},
                     candidate.outliers};
  SetOutlierWeight(candidate.outliers.weight, constant);
  constant.residuals = problem.responses();
  Evaluate(problem, constant);
  double last = -HUGE_VAL;
  for (int round = 0; round < 20 && std::abs(constant.log_likelihood - last) > 0.01; ++round) {
    last = constant.log_likelihood;
    const Demand demand = DemandOf(problem, outcome.rules, constant);
    const double shift = problem.Sum(demand.scores) / std::max(problem.Sum(demand.weights), 1e-9);
    if (problem.coordinates().intercept) constant.residuals.array() -= std::clamp(shift, -2.0, 2.0);
    FitNoise(problem, outcome.rules, 1, constant);
  }
  return LogEvidence(problem, candidate) - LogEvidence(problem, constant);
}

class Table final : public DenseDesigns {
 public:
  std::vector<int64_t> FindWild(const Samples& samples, double factor) const override {
    return FindWildDesigns(samples, true, factor);
  }

  // A table that is not far larger is searched whole.
  int64_t FirstSubsample(const Samples& samples, double unknowns) const override {
    const int64_t size = std::max<int64_t>(2000, std::lround(30 * unknowns));
    return samples.count() < 3 * size ? samples.count() : size;
  }

  // The order of the input then changes no start, and a pass finds its rows in one block.
  Samples Subsample(const Samples& samples, int64_t size) const override {
    const int64_t width = samples.design().width();
    const bool whole =
        samples.count() <= kAmpleRows && samples.count() * width <= kMostCopiedNumbers;
    Samples some = whole ? samples : samples.Spread(size);
    if (!whole && (size >= samples.count() || some.count() * width > kMostCopiedNumbers))
      return some;
    const std::vector<int64_t> order = SortedRows(some);
    if (size >= some.count()) return some.Copied(order);
    // Groups tell more the less they are cut.
    const int64_t run = some.has_groups() ? 32 : 1;
    std::vector<int64_t> chosen;
    for (int64_t i = 0; i < size / run * run; ++i)
      chosen.push_back(
          order[(2 * (i / run) + 1) * (some.count() - run) / (2 * (size / run)) + i % run]);
    chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
    return some.Copied(chosen);
  }

  const Whitening& whitening() const override { return kTableWhitening; }

  Rules RulesFor(const Samples& samples, const FitOptions& options) const override {
    Rules rules = DenseDesigns::RulesFor(samples, options);
    rules.outliers = options.outliers;
    // With K given, a table gets the maximum of the likelihood, as from other tools.
    rules.plain = GivenComponents(options).has_value();
    rules.spare_mass = 0;
    rules.slight_mass = 2;
    rules.broad_variance = 9;
    rules.most_outliers = kMostOutlierWeight;
    rules.step = &TableStep();
    rules.noise_rounds = 0;
    rules.corrects_variances = false;
    rules.tolerance = 1e-7 * CountSamples(samples);
    rules.max_iterations = 150;
    rules.last_iterations = 3000;
    return rules;
  }

  std::vector<Proposer> Proposers(bool thorough) const override { return {TableStarts(thorough)}; }

  bool Settles(const Board& board, const Outcome& outcome) const override {
    const Problem& problem = outcome.problem;
    if (!board.given())
      return problem.count() >=
             std::min<double>(kAmplePerUnknown * problem.Unknowns(1), kAmpleRows);
    return WorstPredictionError(problem, outcome.candidate) < 0.2 &&
           (IsConfirmed(*board.At(outcome.candidate.size())) || problem.count() >= kAmpleRows);
  }

  double HiddenSpread(const Problem&, const Candidate&, int) const override { return 0; }

  void SetErrors(const Outcome& outcome, Mixture& mixture) const override {
    if (!SetTableErrors(outcome, mixture)) DenseDesigns::SetErrors(outcome, mixture);
  }

  void Examine(const Outcome& outcome, Entrant& entrant) const override {
    Facts& facts = entrant.facts;
    for (IdleEntries& idle : facts.idle) idle.side.clear();
    double error = 0;
    for (PartFacts& part : facts.parts) {
      part.least_mass = outcome.problem.noise().LeastMass(part.unknowns, 0);
      error = std::max(error, part.error);
    }
    // Predictions that are this sure of themselves leave no doubt.
    if (!(error < 0.05)) facts.gain = GainOverConstant(outcome);
  }
};

}  // namespace

const Kind& TableDesigns() {
  static const auto* const kKind = new Table;
  return *kKind;
}

}  // namespace mixsense
