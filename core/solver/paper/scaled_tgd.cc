#include "core/solver/paper/scaled_tgd.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

// A float32 inner product with a difference D is off by about 1e-7 |D|. Once the threshold is below
// this share of |D|, that would show.
constexpr double kFloatReach = 1e-5;
// Steps below this share of the error that the kept residuals imply, if they are noise, end the
// descent.
constexpr double kNoiseShare = 0.03;
// Keeps the step of a component that fits no sample finite.
constexpr double kLeastWeight = 0.005;

// Gradients of the truncated loss in one read of the samples.
//
// The truncation's threshold is a quantile of the very residuals that the pass computes. So the
// pass sums with a forecast of it, and the few samples between forecast and truth are put right
// afterwards. The result is exact.
//
// Residuals are those of an anchor, from a rare pass in float64, plus the inner products with the
// difference from it. The difference is small, so float32 is precise enough for every other pass.
class TruncatedGradients {
 public:
  TruncatedGradients(const Samples& samples, Vector shares, Precision precision)
      : samples_(samples),
        precision_(precision),
        shares_(std::move(shares)),
        responses_(Responses(samples)),
        weights_(WeightShares(samples)),
        residuals_(samples.held().count(), shares_.size()),
        thresholds_(Array::Zero(shares_.size())),
        forecasts_(thresholds_) {}

  // Column k: the mean of (<A, M_k> - y) A, with 0 for the samples that are not kept.
  Matrix At(const Matrix& models) {
    if (anchor_.size() == 0 ||
        (forecasts_ < kFloatReach * (models - anchor_).colwise().norm().transpose().array())
            .any()) {
      Anchor(models);
    }
    Matrix gradients = MeasureAndCombine(
        samples_, models - anchor_, precision_, [&](int64_t first, Eigen::Ref<Matrix> values) {
          for (Eigen::Index k = 0; k < values.cols(); ++k) {
            for (Eigen::Index i = 0; i < values.rows(); ++i) {
              residuals_(first + i, k) = values(i, k) + anchor_residuals_(first + i, k);
              values(i, k) = Coefficient(first + i, k, forecasts_);
            }
          }
        });
    const Array last = std::exchange(thresholds_, Quantiles(residuals_));
    gradients += Correction();
    forecasts_ = thresholds_ * (last > 0).select((thresholds_ / last).min(1.0), 1.0);
    return gradients * (1 / static_cast<double>(samples_.count()));
  }

  // The share of the samples that each component fits best.
  Vector CountShares() const {
    Vector counts = Vector::Zero(shares_.size());
    for (int64_t i = 0; i < residuals_.rows(); ++i) {
      Eigen::Index best = 0;
      residuals_.row(i).cwiseAbs().minCoeff(&best);
      counts[best] += weights_[i];
    }
    return Total(samples_, counts);
  }

  void set_shares(Vector shares) { shares_ = std::move(shares); }
  const Array& thresholds() const { return thresholds_; }

  double Loss() const {
    double squares = 0;
    for (Eigen::Index k = 0; k < shares_.size(); ++k) {
      const auto kept = residuals_.col(k).array().abs().min(thresholds_[k]);
      squares += ((kept < thresholds_[k]).select(kept.square(), 0.0) * weights_.array()).sum();
    }
    return std::sqrt(Total(samples_, squares) / shares_.sum());
  }

 private:
  void Anchor(const Matrix& models) {
    anchor_ = models;
    anchor_residuals_ = Measure(samples_, models, Precision::kDouble).colwise() - responses_;
    forecasts_ = Quantiles(anchor_residuals_);
  }

  double Coefficient(int64_t i, Eigen::Index k, const Array& thresholds) const {
    return std::abs(residuals_(i, k)) <= thresholds[k]
               ? residuals_(i, k) * weights_[i] * static_cast<double>(samples_.count())
               : 0;
  }

  Array Quantiles(const Matrix& residuals) const {
    Array quantiles(shares_.size());
    ForEachTask(samples_, shares_.size(), [&](int64_t k) {
      // Shares come from counts, so the product is often whole; rounding must not move it down.
      const auto place =
          static_cast<int64_t>(shares_[k] * static_cast<double>(samples_.count()) + 1e-4);
      quantiles[k] = NthSmallest(samples_, residuals.col(k).cwiseAbs(), place);
    });
    return quantiles;
  }

  Matrix Correction() const {
    std::vector<int64_t> positions;
    std::vector<double> changes;
    Vector change(shares_.size());
    for (int64_t i = 0; i < residuals_.rows(); ++i) {
      for (Eigen::Index k = 0; k < change.size(); ++k) {
        change[k] = Coefficient(i, k, thresholds_) - Coefficient(i, k, forecasts_);
      }
      if (change.isZero(0)) continue;
      positions.push_back(i);
      changes.insert(changes.end(), change.begin(), change.end());
    }
    const Eigen::Map<const Matrix> by_sample(changes.data(), change.size(),
                                             static_cast<Eigen::Index>(positions.size()));
    return Total(samples_,
                 Combine(samples_.Held().Select(positions), by_sample.transpose(), precision_));
  }

  const Samples& samples_;
  Precision precision_;
  Vector shares_;
  Vector responses_;
  Vector weights_;
  Matrix anchor_;
  Matrix anchor_residuals_;
  Matrix residuals_;
  Array thresholds_;
  Array forecasts_;
};

// gradient * (F'F)^-1; nothing for a factor that has lost its rank.
Matrix Precondition(const Matrix& gradient, const Matrix& factor) {
  const std::optional<Cholesky> gram = Cholesky::Of(TransposeTimes(factor, factor));
  if (!gram) return Matrix::Zero(gradient.rows(), gradient.cols());
  return gram->Solve(gradient.transpose()).transpose();
}

// One ScaledTGD step. Each factor's gradient is scaled by the other's Gram matrix, so the rate does
// not depend on the component's condition number:
//   L <- L - step G R (R'R)^-1,   R <- R - step G'L (L'L)^-1.
void TakeStep(const Matrix& gradient, double step, Component& component) {
  const Matrix left_change = Precondition(Times(gradient, component.right), component.right);
  component.right -= step * Precondition(TransposeTimes(gradient, component.left), component.left);
  component.left -= step * left_change;
}

Matrix ModelsOf(const Mixture& mixture) {
  Matrix models(mixture.shape.size(), mixture.components.size());
  for (Eigen::Index k = 0; k < models.cols(); ++k) {
    models.col(k) = Flatten(mixture.components[k].Dense());
  }
  return models;
}

}  // namespace

ScaledTgdResult RefineByScaledTgd(const Samples& samples, Mixture start,
                                  const ScaledTgdOptions& options, const Monitor& monitor) {
  ScaledTgdResult result{std::move(start)};
  const Shape shape = samples.shape();
  const auto count = static_cast<Eigen::Index>(result.mixture.components.size());
  Vector shares(count);
  Array noise_gains(count);  // From the size of the noise to that of a negligible step.
  for (Eigen::Index k = 0; k < count; ++k) {
    const Component& component = result.mixture.components[k];
    shares[k] = options.kept_share * component.weight;
    const double own = component.weight * static_cast<double>(samples.count());
    // A few samples crossing the threshold make a step of their own, which never dies down.
    noise_gains[k] = std::max(kNoiseShare, 4 / std::sqrt(own)) *
                     std::sqrt(DegreesOfFreedom(shape, component.rank()) / own);
  }
  TruncatedGradients gradients(samples, shares, options.precision);
  Matrix models = ModelsOf(result.mixture);
  if (options.on_iterate) options.on_iterate(result.mixture);
  const double limit = 1e3 * models.norm();
  for (int iteration = 0; iteration < options.max_iterations && !monitor.IsCancelled();
       ++iteration) {
    const Matrix gradient = gradients.At(models);
    result.loss_history.push_back(gradients.Loss());
    monitor.Report({"descent", iteration, result.loss_history.back()});
    Mixture next = result.mixture;
    for (Eigen::Index k = 0; k < count; ++k) {
      TakeStep(Unflatten(gradient.col(k), shape.rows, shape.cols),
               options.step / next.components[k].weight, next.components[k]);
    }
    if (options.recount_weights) {
      const Vector weights = gradients.CountShares().cwiseMax(kLeastWeight);
      for (Eigen::Index k = 0; k < count; ++k) next.components[k].weight = weights[k];
      gradients.set_shares(options.kept_share * weights);
    }
    const Matrix before = std::exchange(models, ModelsOf(next));
    if (!(models.norm() <= limit)) break;  // The step is too long for these designs.
    result.mixture = std::move(next);
    if (options.on_iterate) options.on_iterate(result.mixture);
    const Array steps = (models - before).colwise().norm();
    const Array sizes = models.colwise().norm();
    result.converged =
        (steps <= (options.tolerance * sizes).max(noise_gains * gradients.thresholds())).all();
    if (result.converged && options.stop_early) break;
  }
  for (Component& component : result.mixture.components) {
    component.SetMatrix(Matrix(component.left), Matrix(component.right));
  }
  return result;
}

}  // namespace mixsense
