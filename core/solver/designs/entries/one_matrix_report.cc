// From a completion to an entrant in the user's units.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/algebra/decompositions.h"
#include "core/solver/designs/entries/one_matrix.h"

namespace mixsense {
namespace {

// In nats. Effects that are not there gain this much once in some thousands of fits.
constexpr double kLeastEffectGain = 6;
// A fit stands out if it beats a constant by this many nats, and the variance of its predictions'
// errors is at most the next share of the responses'.
constexpr double kGainOverAConstant = 10;
constexpr double kClearShare = 0.97;
// A fit with less noise than this is exact, which proves nothing unless entries are to spare.
constexpr double kLeastNoise = 1e-6;
constexpr double kLeastEntriesPerUnknown = 1.5;
// Of a residual in float64, with a wide margin.
constexpr double kRoundingVariance = 1e-22;

// The part of one side's effects that its factors explain: base + <slopes, factors>.
struct EffectLine {
  Vector slopes;
  double base = 0;
  bool is_all = false;  // The rest of the effects adds nothing to the evidence.
};

EffectLine RegressEffects(const SideBeliefs& side) {
  const Eigen::Index factors = side.mean.size() - 2;
  const Matrix covariance = side.Covariance();
  EffectLine line{Vector::Zero(factors)};
  if (const auto factored = Cholesky::Of(covariance.block(1, 1, factors, factors))) {
    line.slopes = factored->Solve(covariance.col(factors + 1).segment(1, factors));
  }
  line.base = side.mean[factors + 1] - line.slopes.dot(side.mean.segment(1, factors));
  Vector rest(factors + 2);
  rest << -line.base, -line.slopes, 1;
  const Array squares = TransposeTimes(side.moments.Means(), rest).array().square();
  const Array variances =
      (side.moments.Expect(TimesTranspose(rest, rest)) - squares)
          .max(covariance(factors + 1, factors + 1) * (side.moments.precise() ? 1e-14 : 1e-6));
  // The log of the prior over the posterior at 0 (Savage and Dickey).
  const double prior = std::max(rest.dot(side.earlier_spread * rest), variances.maxCoeff());
  const double trend = std::pow(rest.dot(side.slope), 2) / prior;
  line.is_all =
      (squares / variances + (variances / prior).log() - trend).sum() / 2 < kLeastEffectGain;
  return line;
}

// In the completion's unit.
struct Factored {
  PerSide<Matrix> factors;
  double constant = 0;
  double constant_variance = 0;  // Its error goes into the matrix too.
  double cut = 0;                // The mean square of what a given rank has cut off.
};

// An effect that the factors explain moves into the other side's factors, and takes no rank.
Factored WithFewestFactors(const OneMatrix& matrix, bool intercept) {
  const int count = matrix.fit.factors();
  const PerSide<EffectLine> lines = {RegressEffects(matrix.fit.sides[0]),
                                     RegressEffects(matrix.fit.sides[1])};
  Factored form;
  form.constant = matrix.center / matrix.scale;
  form.constant_variance = matrix.fit.variance / matrix.mass;
  for (const int side : {0, 1}) {
    form.factors[side] = matrix.means[side].middleRows(1, count).transpose();
    if (!lines[1 - side].is_all) continue;
    const Vector& shift = lines[1 - side].slopes;
    form.factors[side].rowwise() += shift.transpose();
    form.constant += lines[1 - side].base;
    const Array variances = matrix.fit.sides[side].Covariance().diagonal().segment(1, count);
    form.constant_variance *= 1 + (shift.array().square() / variances).sum();
  }
  const auto append = [&](int side, const Vector& effects) {
    form.factors[side] = Beside(form.factors[side], effects);
    form.factors[1 - side] =
        Beside(form.factors[1 - side], Vector::Ones(matrix.means[1 - side].cols()));
  };
  if (lines[0].is_all && lines[1].is_all) form.constant -= lines[0].slopes.dot(lines[1].slopes);
  for (const int side : {0, 1}) {
    if (lines[side].is_all) continue;
    const Array effects = matrix.means[side].row(side == 0 ? 0 : count + 1).transpose();
    form.constant += effects.mean();
    append(side, effects - effects.mean() + (intercept ? 0 : std::exchange(form.constant, 0)));
  }
  if (!intercept) {
    const double constant = std::exchange(form.constant, 0);
    if (constant * constant > std::max(16 * form.constant_variance, kLeastEntryVariance)) {
      append(0, Vector::Constant(matrix.means[0].cols(), constant));
    }
  }
  return form;
}

// Cuts the matrix where each line counts as much as its entries, or pads it with zeros.
void ImposeRank(const OneMatrix& matrix, int rank, bool intercept, Factored& form) {
  if (form.factors[0].cols() > rank) {
    const PerSide<Vector> shares = {matrix.masses[0] / matrix.mass, matrix.masses[1] / matrix.mass};
    const Svd svd = SvdOfProduct(shares[0].cwiseSqrt().asDiagonal() * form.factors[0],
                                 shares[1].cwiseSqrt().asDiagonal() * form.factors[1]);
    const auto mean = [&] {
      return TransposeTimes(form.factors[0], shares[0])
          .cwiseProduct(TransposeTimes(form.factors[1], shares[1]))
          .sum();
    };
    const double before = mean();
    // As projections, which are also right for lines without mass.
    const Svd kept = svd.Truncated(rank);
    const Matrix to_left =
        TransposeTimes(form.factors[1], shares[1].cwiseSqrt().asDiagonal() * kept.right);
    const Matrix to_right =
        TransposeTimes(form.factors[0], shares[0].cwiseSqrt().asDiagonal() * kept.left);
    form.factors = {Times(form.factors[0], to_left),
                    Times(form.factors[1], to_right) *
                        kept.values.cwiseMax(1e-150).cwiseInverse().asDiagonal()};
    const double shift = intercept ? before - mean() : 0;
    form.constant += shift;
    form.cut =
        std::max(svd.values.tail(svd.rank() - kept.rank()).squaredNorm() - shift * shift, 0.0);
  }
  for (Matrix& factor : form.factors) {
    factor.conservativeResizeLike(Matrix::Zero(factor.rows(), rank));
  }
}

// The mean square that is thought to lie in factors too weak to be found. A spectrum that falls to
// the weakest size that can be found, w, goes on below it: each factor of size e counts w^2 / e.
double HiddenSquares(const OneMatrix& matrix, double noise) {
  const double edge = std::sqrt(matrix.means[0].cols()) + std::sqrt(matrix.means[1].cols());
  const double weakest = noise * edge * edge / matrix.mass;
  const int count = matrix.fit.factors();
  const Array sizes = matrix.fit.sides[0].Covariance().diagonal().segment(1, count).array() *
                      matrix.fit.sides[1].Covariance().diagonal().segment(1, count).array();
  return std::min(noise, (weakest * weakest / sizes.max(weakest)).sum() / 2);
}

// The weighted sum of the squared residuals of the entries that are not wild, in the user's units;
// and the same with the lines' precisions as further weights.
Eigen::Array2d SquaresUnder(const EntryList& all, const OneMatrix& matrix,
                            const Component& component) {
  const EntryList entries = all.Without(matrix.wild);
  const Matrix left = component.left.transpose();
  const Matrix right = component.right.transpose();
  return MapSum(entries.count(), {.per_sample = 4 * left.rows()}, [&](int64_t begin, int64_t end) {
    Eigen::Array2d sum = Eigen::Array2d::Zero();
    entries.ForEach(begin, end, [&](const SeenEntry& entry) {
      const double residual = entry.value - component.intercept -
                              left.col(entry.lines[0]).dot(right.col(entry.lines[1]));
      sum += entry.weight * residual * residual *
             Eigen::Array2d(1, matrix.fit.sides[0].precisions[entry.lines[0]] *
                                   matrix.fit.sides[1].precisions[entry.lines[1]]);
    });
    return sum;
  });
}

// Opens the outlier class for the wild entries, and returns what that adds to a log-likelihood.
double SetAsideWild(const EntryList& entries, const OneMatrix& matrix, Estimate& estimate) {
  if (matrix.wild.empty()) return 0;
  Array distances(matrix.wild.size());
  Array weights = Array::Zero(distances.size());
  for (Eigen::Index i = 0; i < distances.size(); ++i) {
    const SeenEntry entry = entries.At(matrix.wild[i]);
    distances[i] = std::abs(entry.value - matrix.center);
    weights[i] = entry.weight;
  }
  OutlierClass& outliers = estimate.mixture.outliers;
  outliers = {weights.sum() / (weights.sum() + matrix.mass), matrix.center,
              std::max(Quantile(distances, 0.5), matrix.scale)};
  estimate.mixture.components[0].weight = 1 - outliers.weight;
  return matrix.mass * std::log1p(-outliers.weight) +
         (weights * (std::log(outliers.weight / (std::numbers::pi * outliers.scale)) -
                     (distances / outliers.scale).square().log1p()))
             .sum();
}

Facts FactsOfOneMatrix(const OneMatrix& matrix, double noise, const Mixture& mixture) {
  const double missed = noise + ((matrix.masses[0] * matrix.variances[0]).sum() +
                                 (matrix.masses[1] * matrix.variances[1]).sum()) /
                                    matrix.mass;
  // With noise, the priors see to it that the entries determine whatever factors stay.
  const auto unknowns = static_cast<double>(
      DegreesOfFreedom(mixture.shape, noise < kLeastNoise ? mixture.components[0].rank() : 1));
  const double gain = matrix.fit.bound + matrix.mass * (std::log(2 * std::numbers::pi) + 1) / 2;
  return {.usual_samples = kUsualEntriesPerUnknown * unknowns,
          .parts = {{.mass = matrix.mass,
                     .unknowns = unknowns,
                     .least_mass = kLeastEntriesPerUnknown * unknowns + 2,
                     .variance = noise,
                     .error = missed}},
          .gain = matrix.constant ? 0 : gain - kGainOverAConstant,
          .largest_error = kClearShare,
          .stop = matrix.fit.stop,
          .steps = matrix.fit.sweeps,
          .outliers = matrix.wild};
}

}  // namespace

Entrant ReportOneMatrix(const EntryList& entries, const OneMatrix& matrix, bool plain_noise,
                        const FitOptions& options) {
  const Completion& fit = matrix.fit;
  Factored form = WithFewestFactors(matrix, options.intercept);
  const bool rank_given = !options.rank.empty() && GivenComponents(options).value_or(1) == 1;
  ImposeRank(matrix, rank_given ? options.rank[0] : std::max<int>(form.factors[0].cols(), 1),
             options.intercept, form);

  Entrant entrant;
  Estimate& estimate = entrant.estimate;
  estimate.samples_used = entries.CountKept();
  estimate.loss_history = fit.losses;
  estimate.mixture.shape = entries.shape();
  Component& component = estimate.mixture.components.emplace_back();
  component.weight = 1;
  component.SetMatrix(matrix.scale * form.factors[0], form.factors[1]);
  component.intercept = matrix.scale * form.constant;

  const double unit = matrix.scale * matrix.scale;
  const Eigen::Array2d sums = SquaresUnder(entries, matrix, component) / unit;
  const double squares = sums[0];
  double noise = fit.variance * (sums[1] > 0 ? sums[0] / sums[1] : 1);
  const double uncertain = matrix.variances[0].mean() + matrix.variances[1].mean() +
                           form.constant_variance + form.cut +
                           (plain_noise ? HiddenSquares(matrix, noise) : noise);
  const double signal = component.left.colwise().squaredNorm().squaredNorm() / unit /
                        static_cast<double>(entries.shape().size());
  // The truth is the estimate plus an error that is independent of it.
  component.relative_error = std::sqrt(uncertain / (signal + uncertain));
  noise = std::max({fit.is_exact() ? 0 : noise + form.cut, squares / matrix.mass,
                    kRoundingVariance * (1 + std::pow(1e-3 * form.constant, 2))});
  component.noise_sd = matrix.scale * std::sqrt(noise);
  component.row_variances = unit * matrix.variances[0];
  component.col_variances = unit * matrix.variances[1];

  entrant.facts = FactsOfOneMatrix(matrix, noise, estimate.mixture);
  entrant.facts.samples = static_cast<double>(estimate.samples_used);
  entrant.facts.parts[0].lacks_rank = form.cut > 0.01 * noise || fit.capped;
  const double elsewhere =
      SetAsideWild(entries, matrix, estimate) - matrix.mass * std::log(matrix.scale);
  estimate.log_likelihood =
      elsewhere - (matrix.mass * std::log(2 * std::numbers::pi * noise) + squares / noise) / 2;
  estimate.log_evidence =
      elsewhere + fit.bound + matrix.mass * std::log1p(-std::min(form.cut / noise, 1 - 1e-15)) / 2;
  const int64_t unknowns = DegreesOfFreedom(entries.shape(), component.rank()) +
                           (options.intercept ? 2 : 1) + (matrix.wild.empty() ? 0 : 2);
  estimate.bic = -2 * *estimate.log_likelihood + unknowns * std::log(matrix.mass);
  return entrant;
}

void EnterRow(const Estimate& estimate, std::vector<SelectionRow>& rows) {
  SelectionRow row{.components = static_cast<int>(estimate.mixture.components.size()),
                   .ranks = {},
                   .log_likelihood = *estimate.log_likelihood,
                   .bic = *estimate.bic,
                   .sample_count = estimate.samples_used,
                   .log_evidence = *estimate.log_evidence,
                   .noise = ToString(estimate.mixture.family)};
  for (const Component& each : estimate.mixture.components) row.ranks.push_back(each.rank());
  std::sort(row.ranks.begin(), row.ranks.end(), std::greater<>());
  std::erase_if(rows, [&](const auto& each) { return each.sample_count != row.sample_count; });
  const auto place = std::find_if(rows.begin(), rows.end(), [&](const SelectionRow& each) {
    return each.components >= row.components;
  });
  if (place == rows.end() || place->components > row.components) {
    rows.insert(place, row);
  } else if (row.log_evidence > place->log_evidence) {
    *place = row;
  }
}

}  // namespace mixsense
