#include "core/solver/problem/problem.h"

#include "core/model/gate.h"
#include "core/model/mixture.h"
#include "core/samples/outer_passes.h"

namespace mixsense {
namespace {

// Carries the rows of `features`, laid out as `pair` gives them, into the working coordinates.
Matrix WhitenFeatures(const Coordinates& coordinates, const FactorPair& pair,
                      const Matrix& features) {
  const SideMap& rows = coordinates.rows;
  const SideMap& cols = coordinates.cols;
  Matrix white(pair.right.cols() * rows.size() + pair.left.cols() * cols.size() + 1,
               features.cols());
  Eigen::Index from = 0;
  Eigen::Index to = 0;
  for (Eigen::Index j = 0; j < pair.right.cols() + pair.left.cols(); ++j) {
    const SideMap& map = j < pair.right.cols() ? rows : cols;
    white.middleRows(to, map.size()) = map.Whiten(features.middleRows(from, map.scales.size()));
    from += map.scales.size();
    to += map.size();
  }
  white.row(to) = features.row(from);
  return white;
}

}  // namespace

bool IsCostly(const Samples& samples) {
  return samples.count() * samples.design().width() > 200'000'000;
}

double CountSamples(const Samples& samples) {
  if (!samples.has(&SampleBlock::counts)) return static_cast<double>(samples.count());
  return ValuesOf(samples.Unshared(), &SampleBlock::counts, 1).sum();
}

Problem::Problem(Samples samples, Coordinates coordinates)
    : Problem(std::move(samples), std::make_shared<const Coordinates>(std::move(coordinates))) {}

Problem::Problem(Samples samples, std::shared_ptr<const Coordinates> coordinates)
    : coordinates_(std::move(coordinates)),
      observed_(std::move(samples), noise()),
      counts_(ValuesOf(observed_.samples, &SampleBlock::counts, 1)),
      weights_(CountedWeights(observed_.samples)),
      weight_unit_(WeightedSum(Weights(observed_.samples) / Sum(weights_))),
      mass_(Sum(weights_) / weight_unit_) {
  weights_ /= weight_unit_;
  if (!grouping().empty()) votes_ = Votes(weights_, observed_.grouping);
  if (frame().tied_share > 0)
    ties_ = (Responses(observed_.samples).array() == frame().commonest).cast<double>();
  observed_.targets = (observed_.targets.array() - frame().center) / frame().scale;
  observed_.gates = (observed_.gates.rowwise() - coordinates_->gate_centers.transpose()) *
                    coordinates_->gate_scales.cwiseInverse().asDiagonal();
}

double Problem::Unknowns(int rank) const {
  return static_cast<double>(DegreesOfFreedom(shape(), rank) + (coordinates_->intercept ? 1 : 0));
}

Matrix Problem::Predict(const std::vector<Matrix>& matrices, Precision precision) const {
  const Coordinates& coordinates = *coordinates_;
  Matrix models(samples().shape().size(), matrices.size());
  Eigen::RowVectorXd offsets = Eigen::RowVectorXd::Zero(models.cols());
  for (Eigen::Index k = 0; k < models.cols(); ++k) {
    // The transpose of M, stored by columns, is M's record.
    const Matrix transposed =
        coordinates.cols.Outward(coordinates.rows.Outward(matrices[k]).transpose());
    models.col(k) = transposed.reshaped();
    if (coordinates.center.size() > 0) {
      offsets[k] = transposed.cwiseProduct(coordinates.center.transpose()).sum();
    }
  }
  Matrix predictions = Measure(samples(), models, precision);
  predictions.rowwise() -= offsets;
  return predictions;
}

Matrix Problem::Predict(const std::vector<Svd>& matrices, Precision precision) const {
  std::vector<FactorPair> models;
  models.reserve(matrices.size());
  for (const Svd& matrix : matrices) {
    models.push_back({coordinates_->rows.Outward(matrix.ScaledLeft()),
                      coordinates_->cols.Outward(matrix.right)});
  }
  Matrix predictions = Measure(samples(), models, precision);
  for (size_t k = 0; k < models.size() && coordinates_->center.size() > 0; ++k) {
    predictions.col(k).array() -=
        Times(coordinates_->center, models[k].right).cwiseProduct(models[k].left).sum();
  }
  return predictions;
}

std::vector<Matrix> Problem::Correlate(const Matrix& coefficients) const {
  const Coordinates& coordinates = *coordinates_;
  const Matrix sums = Combine(samples(), coefficients, coordinates.precision);
  std::vector<Matrix> result(sums.cols());
  for (Eigen::Index k = 0; k < sums.cols(); ++k) {
    Matrix transposed = sums.col(k).reshaped(samples().shape().cols, samples().shape().rows);
    if (coordinates.center.size() > 0) {
      transposed -= Sum(coefficients.col(k)) * coordinates.center.transpose();
    }
    result[k] = coordinates.rows.Whiten(coordinates.cols.Whiten(transposed).transpose());
  }
  return result;
}

std::vector<Matrix> Problem::Grams(const std::vector<FactorPair>& pairs, const Matrix& weights,
                                   const Vector& least) const {
  const Coordinates& coordinates = *coordinates_;
  std::vector<FactorPair> outward(pairs.size());
  for (size_t k = 0; k < pairs.size(); ++k) {
    if (pairs[k].left.cols() > 0) outward[k].left = coordinates.rows.Outward(pairs[k].left);
    if (pairs[k].right.cols() > 0) outward[k].right = coordinates.cols.Outward(pairs[k].right);
  }
  std::vector<Matrix> grams =
      FeatureGrams(samples(), coordinates.center, outward, weights, coordinates.precision, least);
  for (size_t k = 0; k < pairs.size(); ++k) {
    Matrix half = WhitenFeatures(coordinates, pairs[k], grams[k]);
    half.transposeInPlace();
    grams[k] = WhitenFeatures(coordinates, pairs[k], half);
  }
  return grams;
}

Matrix Problem::GramOfSide(Side side, const Vector& weights) const {
  const SideMap& own = coordinates_->map(side);
  const SideMap& other = coordinates_->map(Opposite(side));
  const Matrix gram =
      GramGivenMap(samples(), coordinates_->center, side, other, weights, coordinates_->precision);
  return own.Whiten(own.Whiten(gram).transpose());
}

Matrix Problem::Project(Side side, const Matrix& factor) const {
  return SideProducts(samples(), side, coordinates_->map(side).Outward(factor));
}

Matrix Problem::Accumulate(Side side, const Matrix& coefficients) const {
  return coordinates_->map(side).Whiten(SideSums(samples(), side, coefficients));
}

LinearMap Problem::CorrelateLazily(Vector coefficients) const {
  const auto shared = std::make_shared<const Vector>(std::move(coefficients));
  const auto onto = [this, shared](Side side) {
    return [this, shared, side](const Matrix& factor) {
      // Each column in a pass takes N numbers of memory.
      const Eigen::Index most = std::clamp<Eigen::Index>(4'000'000 / count(), 2, 32);
      Matrix images(LengthOf(side, shape()), factor.cols());
      for (Eigen::Index first = 0; first < factor.cols(); first += most) {
        const Eigen::Index columns = std::min(most, factor.cols() - first);
        Matrix products = Project(Opposite(side), factor.middleCols(first, columns));
        products.array().colwise() *= shared->array();
        images.middleCols(first, columns) = Accumulate(side, products);
      }
      return images;
    };
  };
  return {shape().rows, shape().cols, onto(Side::kRows), onto(Side::kColumns)};
}

}  // namespace mixsense
