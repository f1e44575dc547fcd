#include "core/solver/designs/entries/mixture_signs.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/algebra/decompositions.h"

namespace mixsense {
namespace {

constexpr int64_t kExaminedEntries = 10'000;
constexpr int64_t kEntriesPerLine = 20;
constexpr int64_t kFewestEntries = 200;
constexpr int kMostExaminedFactors = 8;
// Of the variance of the residuals' size. Real ratings reach 0.025 with their factors, and mixtures
// that a search can solve 0.08 or more.
constexpr double kNotableShare = 0.04;
// See Peakedness. Student's t with 4 degrees of freedom has 2, and real ratings 1.5 to 1.8.
constexpr double kHeavyPeakedness = 1.95;
// No symmetric noise with one peak has less than 4/3. Where its size varies, it has well more.
constexpr double kFlatPeakedness = 1.28;
constexpr double kFlatIfUneven = 1.42;
// In standard deviations. An outlier counts as no farther.
constexpr double kFarthestResidual = 5;
// Two components touch if so many entries have them within the sum of their noise levels.
constexpr double kTouchingShare = 0.05;
// In nats. A line that loses this much on the wrong side ends there once in a thousand fits.
constexpr double kDecisiveLoss = 20;
// Responses that tie this often have too few values for their residuals to have a shape.
constexpr double kCoarseTie = 0.15;

// E[x^2] / E[|x|]^2: 1 for two points, 4/3 for a uniform and pi/2 for a Gaussian distribution.
double Peakedness(const Array& sizes) { return sizes.square().mean() / std::pow(sizes.mean(), 2); }

std::vector<int> RisingOrder(const Array& values) {
  std::vector<int> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](int a, int b) { return values[a] < values[b]; });
  return order;
}

// For each entry, the terms up to the second degree in the direction of its line's leading
// factors; centred and whitened over the entries.
Matrix DirectionTerms(const std::vector<SeenEntry>& entries, const OneMatrix& matrix, int side,
                      int factors) {
  Matrix directions(entries.size(), factors);
  for (Eigen::Index i = 0; i < directions.rows(); ++i) {
    directions.row(i) =
        matrix.means[side].col(entries[i].lines[side]).segment(1, factors).normalized();
  }
  Matrix terms(entries.size(), factors * (factors + 3) / 2);
  for (int a = 0, at = 0; a < factors; ++a) {
    terms.col(at++) = directions.col(a);
    for (int b = 0; b <= a; ++b)
      terms.col(at++) = directions.col(a).cwiseProduct(directions.col(b));
  }
  terms.rowwise() -= terms.colwise().mean();
  const EigenPairs pairs = SymmetricEigen(TransposeTimes(terms, terms) / terms.rows());
  const Eigen::Index kept = (pairs.values.array() > 1e-9).count();
  return Times(terms, pairs.vectors.leftCols(kept) *
                          pairs.values.head(kept).cwiseSqrt().cwiseInverse().asDiagonal());
}

// What the directions of its row and its column tell of each entry's `excess`, which has mean 0,
// by a regression on the products of their terms that leaves the entry itself out.
Array ExpectedExcess(const std::vector<SeenEntry>& entries, const OneMatrix& matrix,
                     const Array& excess) {
  int factors = std::min(matrix.fit.factors(), kMostExaminedFactors);
  while (5 * std::pow(factors * (factors + 3) / 2, 2) > excess.size()) --factors;
  if (factors == 0) return Array::Zero(excess.size());
  const Matrix rows = DirectionTerms(entries, matrix, 0, factors);
  const Matrix cols = DirectionTerms(entries, matrix, 1, factors);
  const Matrix sums = TransposeTimes(excess.matrix().asDiagonal() * rows, cols);
  return (RowDots(Times(rows, sums), cols).array() -
          excess * RowDots(rows, rows).array() * RowDots(cols, cols).array()) /
         excess.size();
}

// Divides each size by the mean of the others in its line, which is drawn towards the mean of all.
// Returns the share of the sizes' variance that the lines explain.
double EvenOutSide(const std::vector<SeenEntry>& entries, int side, int64_t lines, Array& sizes) {
  constexpr double kPriorEntries = 3;
  Array sums = Array::Constant(lines, kPriorEntries * sizes.mean());
  Array counts = Array::Constant(lines, kPriorEntries);
  for (Eigen::Index i = 0; i < sizes.size(); ++i) {
    sums[entries[i].lines[side]] += sizes[i];
    counts[entries[i].lines[side]] += 1;
  }
  Array usual(sizes.size());
  for (Eigen::Index i = 0; i < sizes.size(); ++i) {
    usual[i] = (sums[entries[i].lines[side]] - sizes[i]) / (counts[entries[i].lines[side]] - 1);
  }
  const Array excess = sizes - sizes.mean();
  sizes /= usual;
  return (excess * usual).sum() / excess.square().sum();
}

double EvenOutLines(const std::vector<SeenEntry>& entries, Shape shape, Array& sizes) {
  const double by_rows = EvenOutSide(entries, 0, shape.rows, sizes);
  return by_rows + EvenOutSide(entries, 1, shape.cols, sizes);
}

std::vector<SeenEntry> EntriesToExamine(const EntryList& all) {
  const int64_t lines = std::max(all.shape().rows, all.shape().cols);
  return all.Spread(std::max(kExaminedEntries, kEntriesPerLine * lines));
}

// On a bounded scale the noise depends on the prediction.
void EvenOutScale(const std::vector<SeenEntry>& entries, const OneMatrix& matrix, Array& sizes) {
  constexpr int kBins = 16;
  Array predictions(sizes.size());
  for (Eigen::Index i = 0; i < sizes.size(); ++i) predictions[i] = matrix.Predict(entries[i]);
  const std::vector<int> order = RisingOrder(predictions);
  for (int bin = 0; bin < kBins; ++bin) {
    const std::vector<int> members(order.begin() + bin * sizes.size() / kBins,
                                   order.begin() + (bin + 1) * sizes.size() / kBins);
    sizes(members) /= sizes(members).mean() + 1e-300;
  }
}

// The share of the squares of own * other' that lies outside the span of `basis`, on the side of
// `other`.
double ShareOutside(const Matrix& own, const Matrix& other, const Matrix& basis) {
  const Svd whole = SvdOfProduct(other, own);
  return 1 - TransposeTimes(Orthonormalize(basis), whole.ScaledLeft()).squaredNorm() /
                 whole.values.squaredNorm();
}

bool AreInterchangeable(const Component& a, const Component& b, double mass) {
  const PerSide<Matrix> difference = {
      Beside(Beside(a.left, -b.left), Vector::Constant(a.left.rows(), a.intercept - b.intercept)),
      Beside(Beside(a.right, b.right), Vector::Ones(a.right.rows()))};
  const double error = std::max(a.relative_error.value_or(0), b.relative_error.value_or(0));
  const double tolerance = std::clamp(4 * error * error, 1e-4, 0.1);
  const double noise_ratio = std::pow(a.noise_sd.value_or(1) / b.noise_sd.value_or(1), 2);
  // What each entry of a line loses, in nats, if the line changes sides.
  const double loss = (a.weight - b.weight) * std::log(a.weight / b.weight) +
                      (error > 1e-6 ? (noise_ratio + 1 / noise_ratio - 2) / 4 : 0);
  for (const int side : {0, 1}) {
    const auto holds = [&](const Component& each) {
      return ShareOutside(difference[side], difference[1 - side],
                          side == 0 ? each.right : each.left) < tolerance;
    };
    const auto lines = static_cast<double>(difference[side].rows());
    if (loss * mass / lines < kDecisiveLoss && holds(a) && holds(b)) return true;
  }
  return false;
}

}  // namespace

bool HasInterchangeableLines(const Mixture& mixture, double mass) {
  const std::vector<Component>& all = mixture.components;
  for (size_t k = 0; k < all.size(); ++k) {
    for (size_t l = 0; l < k; ++l) {
      if (AreInterchangeable(all[k], all[l], mass)) return true;
    }
  }
  return false;
}

bool CouldSwapPlaces(const EntryList& all, const Mixture& mixture) {
  const Shape shape = all.shape();
  const std::vector<SeenEntry> entries = EntriesToExamine(all);
  const auto count = static_cast<Eigen::Index>(mixture.components.size());
  Eigen::ArrayXXd residuals(entries.size(), count);
  Array noises(count);
  Array peaks(count);
  for (Eigen::Index k = 0; k < count; ++k) {
    const Component& each = mixture.components[k];
    for (Eigen::Index i = 0; i < residuals.rows(); ++i) {
      const auto [row, col] = entries[i].lines;
      residuals(i, k) =
          entries[i].value - each.intercept - each.left.row(row).dot(each.right.row(col));
    }
    noises[k] = *each.noise_sd;
    peaks[k] = each.weight / noises[k];
    for (Eigen::Index l = 0; l < k; ++l) {
      const Array gaps = (residuals.col(k) - residuals.col(l)) / (noises[k] + noises[l]);
      const auto crossing = std::min((gaps > 0).count(), (gaps < 0).count());
      const auto touching = (gaps.abs() < 1).count();
      if (touching > kTouchingShare * gaps.size() && 4 * crossing < touching) return true;
    }
  }
  const Eigen::ArrayXXd distances =
      (residuals.abs().rowwise() / noises.transpose()).min(kFarthestResidual);
  const Eigen::ArrayXXd scores = (-distances.square() / 2).exp().rowwise() * peaks.transpose();
  Array sizes = (scores * distances).rowwise().sum() / scores.rowwise().sum() + 1e-300;
  const double by_lines = EvenOutLines(entries, shape, sizes);
  const double chance = std::sqrt(2.0 * (shape.rows + shape.cols)) / sizes.size();
  return by_lines > kNotableShare / 2 + 3 * chance;
}

MixtureSigns FindMixtureSigns(const EntryList& all, const OneMatrix& matrix) {
  MixtureSigns signs;
  const Shape shape = all.shape();
  signs.heavy_tailed = std::ssize(matrix.wild) > 2 * DegreesOfFreedom(shape, 1);
  std::vector<SeenEntry> entries = EntriesToExamine(all.Without(matrix.wild));
  if (std::ssize(entries) < kFewestEntries || matrix.fit.is_exact()) return signs;
  Array sizes(entries.size());
  for (Eigen::Index i = 0; i < sizes.size(); ++i) sizes[i] = std::abs(matrix.Residual(entries[i]));
  const double by_lines = EvenOutLines(entries, shape, sizes);
  const Eigen::Index count = std::min<Eigen::Index>(sizes.size(), kExaminedEntries);
  for (Eigen::Index i = 0; i < count; ++i) {
    entries[i] = entries[i * sizes.size() / count];
    sizes[i] = sizes[i * sizes.size() / count];
  }
  entries.resize(count);
  sizes.conservativeResize(count);
  EvenOutScale(entries, matrix, sizes);

  const Array excess = sizes - sizes.mean();
  const Array expected = ExpectedExcess(entries, matrix, excess);
  const double by_factors = (expected * excess).sum() / excess.square().sum();
  const double chance = std::sqrt(2 * expected.square().sum() / excess.square().sum() / count);
  // Matrices that cancel in their mean leave no factors, but lines of uneven size.
  signs.patterned =
      matrix.fit.factors() > 0 ? by_factors > kNotableShare + 2 * chance : by_lines > kNotableShare;
  const std::vector<int> order = RisingOrder(expected);
  const double peakedness = Peakedness(sizes);
  const double where_large =
      matrix.fit.factors() == 0
          ? peakedness
          : Peakedness(sizes(std::vector<int>(order.begin() + 3 * count / 4, order.end())));
  if (ChanceOfATie(entries) > kCoarseTie) return signs;
  signs.heavy_tailed |= peakedness > kHeavyPeakedness;
  signs.two_peaked = std::min(peakedness, where_large) <
                     (by_lines + by_factors > kNotableShare ? kFlatIfUneven : kFlatPeakedness);
  return signs;
}

}  // namespace mixsense
