#include "core/solver/problem/coordinates.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/algebra/decompositions.h"
#include "core/samples/outer_passes.h"

namespace mixsense {
namespace {

// A spread below this share of the mean is the rounding error of the mean.
constexpr double kConstantShare = 1e-12;
// An eigenvalue of a correlation matrix below this is an exact dependence, up to rounding.
constexpr double kDependentVariance = 1e-11;
// Longer sides are only scaled: their eigenvectors would cost more than the fit.
constexpr int64_t kLongestWhitenedSide = 1500;

// Sets all that does not depend on the maps.
void Center(const Samples& part, bool centers_designs, Coordinates& coordinates) {
  if (coordinates.intercept && centers_designs) {
    coordinates.center = Unflatten(Combine(part, WeightShares(part), Precision::kDouble).col(0),
                                   part.shape().rows, part.shape().cols);
  }
  coordinates.frame = coordinates.noise->FrameOf(part.Unshared(), coordinates.intercept);
  Matrix gates = Gates(part.Unshared());
  coordinates.gate_centers = gates.colwise().mean();
  gates.rowwise() -= coordinates.gate_centers.transpose();
  const Array spreads = gates.colwise().norm().transpose() / std::sqrt(gates.rows());
  coordinates.gate_scales =
      (spreads > kConstantShare * coordinates.gate_centers.array().abs()).select(spreads, 1.0);
}

void JudgePrecision(Shape shape, double variance, Coordinates& coordinates) {
  const double offset =
      variance > 0 ? coordinates.center.squaredNorm() / static_cast<double>(shape.size()) / variance
                   : 0;
  const double condition = coordinates.rows.condition * coordinates.cols.condition;
  const bool moderate = offset < 1e3 && condition < 1e5 && variance > 1e-12 && variance < 1e12;
  coordinates.precision = moderate ? Precision::kSingle : Precision::kDouble;
  const double magnitude =
      std::abs(coordinates.frame.center) / coordinates.frame.scale + std::sqrt(offset);
  coordinates.rounding_variance = std::pow(std::max(1e-11, 1e-14 * magnitude), 2);
}

SideMap UniformMap(int64_t size, double variance) {
  SideMap map;
  map.scales = Vector::Constant(size, variance > 0 ? 1 / std::sqrt(variance) : 0);
  return map;
}

SideMap DiagonalMap(const Array& variances, const Array& mean_squares) {
  SideMap map;
  map.scales = (variances > kConstantShare * kConstantShare * mean_squares)
                   .select(variances.sqrt().inverse(), 0.0);
  return map;
}

// The map that whitens `covariance`, an average over `vectors` vectors; 0 takes it as exact.
SideMap WhiteningMap(const Matrix& covariance, const Array& mean_squares, double vectors) {
  const Eigen::Index size = covariance.rows();
  SideMap map = DiagonalMap(covariance.diagonal(), mean_squares);
  if (map.scales.isZero(0)) return map;
  const EigenPairs pairs =
      SymmetricEigen(map.scales.asDiagonal() * covariance * map.scales.asDiagonal());
  if (vectors > 0) {
    // Within the scatter that white designs show, whitening would only add that scatter.
    const double scatter = 1.2 * std::sqrt(static_cast<double>(size) / vectors) + 0.01;
    const Array ratios = covariance.diagonal() / covariance.diagonal().mean();
    if (scatter < 0.3 && std::max(pairs.values[0], ratios.maxCoeff()) < std::pow(1 + scatter, 2) &&
        std::min(pairs.values[size - 1], ratios.minCoeff()) > std::pow(1 - scatter, 2)) {
      return UniformMap(size, covariance.diagonal().mean());
    }
  }
  const Eigen::Index kept = (pairs.values.array() > kDependentVariance).count();
  const Vector deviations = pairs.values.head(kept).cwiseSqrt();
  map.rotation = pairs.vectors.leftCols(kept) * deviations.cwiseInverse().asDiagonal();
  map.inverse = deviations.asDiagonal() * pairs.vectors.leftCols(kept).transpose();
  map.condition = pairs.values[0] / pairs.values[kept - 1];
  for (Eigen::Index i = 0; i < size; ++i) {
    if (map.scales[i] > 0 && pairs.vectors.row(i).tail(size - kept).squaredNorm() > 1e-6) {
      map.dependent.push_back(i);
    }
  }
  return map;
}

// Whitens one side, given the other side's map.
SideMap EstimateSide(const Samples& samples, const Matrix& center, Side side, const SideMap& other,
                     bool exactly) {
  const Shape shape = samples.shape();
  const bool of_rows = side == Side::kRows;
  const int64_t size = of_rows ? shape.rows : shape.cols;
  const auto breadth = static_cast<double>(other.size());
  const Vector weights = WeightShares(samples) / breadth;
  Array mean_squares = Array::Zero(size);
  if (center.size() > 0) {
    mean_squares =
        other.Whiten(of_rows ? Matrix(center.transpose()) : center).colwise().squaredNorm() /
        breadth;
  }
  if (size > kLongestWhitenedSide) {
    Matrix squares = EntrySquares(samples, center, weights);
    if (of_rows) squares.transposeInPlace();
    const Matrix norms = other.Outward(Matrix::Identity(other.size(), other.size()));
    return DiagonalMap(TransposeTimes(squares, norms.rowwise().squaredNorm()).col(0), mean_squares);
  }
  const Matrix covariance = GramGivenMap(samples, center, side, other, weights, Precision::kDouble);
  return WhiteningMap(covariance, mean_squares,
                      exactly ? 0 : static_cast<double>(samples.count()) * breadth);
}

// Each side's covariance depends on the other's map, so they take turns. With one side alone, one
// turn whitens `exactly`.
void WhitenSides(const Samples& samples, bool exactly, Coordinates& coordinates) {
  const Shape shape = samples.shape();
  SideMap& rows = coordinates.rows = UniformMap(shape.rows, 1);
  SideMap& cols = coordinates.cols = UniformMap(shape.cols, 1);
  for (int round = 0; round < 2; ++round) {
    if (shape.rows > 1 || shape.cols == 1) {
      rows = EstimateSide(samples, coordinates.center, Side::kRows, cols, exactly);
    }
    if (shape.cols > 1)
      cols = EstimateSide(samples, coordinates.center, Side::kColumns, rows, exactly);
    if (exactly || rows.rotation.size() + cols.rotation.size() == 0) break;
  }
}

// Enough samples to know each side's covariance to a tenth, and more where they are cheap.
Samples ForCovariance(const Samples& part) {
  const auto [low, high] = std::minmax({part.shape().rows, part.shape().cols});
  return part.Spread(std::max(100 * high / low, 100'000'000 / (low * high * high)));
}

double MeanVariance(const Samples& samples, const Matrix& center) {
  const double variance = EntrySquares(samples, center, WeightShares(samples)).mean();
  const double mean_square = center.squaredNorm() / static_cast<double>(samples.shape().size());
  return variance > kConstantShare * kConstantShare * mean_square ? variance : 0;
}

Vector MeanSquares(const Samples& samples, Side side) {
  return SideSquares(samples, side, WeightShares(samples));
}

// In designs u v', each side is whitened by its own second moments.
SideMap OuterSide(const Samples& all, Side side) {
  const int64_t size = LengthOf(side, all.shape());
  if (size > kLongestWhitenedSide) {
    return DiagonalMap(MeanSquares(all, side), Array::Zero(size));
  }
  const auto whiten = [&](const Samples& some) {
    return WhiteningMap(SideMoments(some, side, WeightShares(some)), Array::Zero(size),
                        static_cast<double>(some.count()));
  };
  const Samples some = all.Spread(std::max<int64_t>(25 * size, 10'000));
  const SideMap map = whiten(some);
  // A direction is dropped only if it varies in no sample at all.
  return map.size() == size || some.count() == all.count() ? map : whiten(all);
}

double MeanOuterVariance(const Samples& samples, const Matrix&) {
  return MeanSquares(samples, Side::kRows).mean() * MeanSquares(samples, Side::kColumns).mean();
}

// A table's rare values must all be seen, and its passes are cheap.
void SetTableMaps(const Samples& all, const Samples& part, Coordinates& coordinates) {
  if (part.count() < all.count()) Center(all, true, coordinates);
  WhitenSides(all, true, coordinates);
  coordinates.of_all = true;
  JudgePrecision(all.shape(), MeanVariance(part.Spread(2000), coordinates.center), coordinates);
  coordinates.precision = Precision::kDouble;
}

void SetDenseMaps(const Samples& all, const Samples& part, Coordinates& coordinates) {
  const Samples some = ForCovariance(part);
  WhitenSides(some, false, coordinates);
  if (some.count() < all.count() &&
      Shape{coordinates.rows.size(), coordinates.cols.size()} != all.shape()) {
    // A direction is dropped only if it varies in no sample at all.
    Center(all, true, coordinates);
    WhitenSides(all, false, coordinates);
  }
  JudgePrecision(all.shape(), MeanVariance(some.Spread(2000), coordinates.center), coordinates);
}

void SetOuterMaps(const Samples& all, const Samples&, Coordinates& coordinates) {
  coordinates.rows = OuterSide(all, Side::kRows);
  coordinates.cols = OuterSide(all, Side::kColumns);
  JudgePrecision(all.shape(), 0, coordinates);
}

void SetEntryMaps(const Samples& all, const Samples&, Coordinates& coordinates) {
  coordinates.rows = DiagonalMap(MeanSquares(all, Side::kRows), Array::Zero(all.shape().rows));
  coordinates.cols = DiagonalMap(MeanSquares(all, Side::kColumns), Array::Zero(all.shape().cols));
  JudgePrecision(all.shape(), 0, coordinates);
}

Coordinates Centered(const Samples& part, Basics basics, const Whitening& whitening) {
  Coordinates coordinates;
  static_cast<Basics&>(coordinates) = basics;
  Center(part, whitening.centers, coordinates);
  return coordinates;
}

}  // namespace

const Whitening kTableWhitening{true, SetTableMaps, MeanVariance};
const Whitening kDenseWhitening{true, SetDenseMaps, MeanVariance};
const Whitening kOuterWhitening{false, SetOuterMaps, MeanOuterVariance};
const Whitening kEntryWhitening{false, SetEntryMaps, MeanOuterVariance};

Matrix SideMap::Outward(const MatrixView& factor) const {
  if (rotation.size() == 0) return scales.asDiagonal() * factor;
  return scales.asDiagonal() * Times(rotation, factor);
}

Matrix SideMap::Inward(const MatrixView& factor) const {
  const Vector spreads = (scales.array() > 0).select(scales.cwiseInverse(), 0.0);
  const Matrix scaled = spreads.asDiagonal() * factor;
  return rotation.size() == 0 ? scaled : Times(inverse, scaled);
}

Matrix SideMap::Whiten(const MatrixView& sums) const {
  const Matrix scaled = scales.asDiagonal() * sums;
  return rotation.size() == 0 ? scaled : Times(rotation.transpose(), scaled);
}

Matrix GramGivenMap(const Samples& samples, const Matrix& center, Side side, const SideMap& other,
                    const Vector& weights, Precision precision) {
  if (other.rotation.size() == 0 && (other.scales.array() == other.scales[0]).all()) {
    return SideGram(samples, center, side, Matrix(), weights * std::pow(other.scales[0], 2),
                    precision);
  }
  return SideGram(samples, center, side,
                  other.Outward(Matrix::Identity(other.size(), other.size())), weights, precision);
}

Coordinates WhiteCoordinates(const Samples& all, const Samples& part, Basics basics,
                             const Whitening& whitening) {
  Coordinates coordinates = Centered(part, basics, whitening);
  whitening.set_maps(all, part, coordinates);
  return coordinates;
}

Coordinates Recentered(Coordinates coordinates, const Samples& part) {
  Center(part, coordinates.center.size() > 0, coordinates);
  return coordinates;
}

Coordinates RoundCoordinates(const Samples& part, Basics basics, const Whitening& whitening) {
  Coordinates coordinates = Centered(part, basics, whitening);
  const double variance = whitening.mean_variance(part, coordinates.center);
  coordinates.rows = UniformMap(part.shape().rows, variance);
  coordinates.cols = UniformMap(part.shape().cols, 1);
  JudgePrecision(part.shape(), variance, coordinates);
  // The designs' correlation is unknown, so float32 is only for where it saves much.
  if (part.count() * part.shape().size() < 5'000'000) coordinates.precision = Precision::kDouble;
  return coordinates;
}

}  // namespace mixsense
