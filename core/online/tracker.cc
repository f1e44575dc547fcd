#include "core/online/tracker.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/algebra/decompositions.h"
#include "core/model/assessment.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// H of this order takes 32 MB, and a few tenths of a second to factor.
constexpr int64_t kMostFeatures = 2048;
// With this many samples an unknown, H^-1 is good to about a quarter. A step moves the estimate by
// at most half of its variance, so the error grows by about 2%.
constexpr double kSamplesPerFeature = 16;
// For small models this costs nothing, and catches rare values of a table's columns.
constexpr int64_t kLeastSubsample = 4096;
// A sample with a lower posterior adds nothing of note to H, and skipping it saves the work.
constexpr double kLeastPosterior = 0.01;
// Relative to H's diagonal. H is singular along the changes of the factors that leave M alone.
constexpr double kJitter = 1e-9;

int64_t FeatureCount(const Component& component) {
  return component.left.size() + component.right.size() + 1;
}

// What samples add to each component's sums, as N x K terms.
struct Contribution {
  Matrix shares;      // Their responsibilities times their weights.
  Matrix scores;      // The shares times the log density's slopes,
  Matrix curvatures;  // and times its curvatures.
  Vector squares;     // K: the sum of scores times residuals.
  Vector votes;       // K: the sum of what the samples say about the weights.
};

// The samples must be ones that the mixture has classified.
Contribution ContributionOf(const Mixture& mixture, const Samples& samples,
                            const Matrix& responsibilities) {
  const Assessment assessed = Assess(mixture, samples).value();
  const Derivatives found = Differentiate(assessed.residuals, assessed.observed, assessed.noise);
  const Vector weights = CountedWeights(samples);
  const Matrix posteriors =
      (responsibilities.array() < kLeastPosterior).select(0, responsibilities);
  Contribution sums;
  sums.shares = weights.asDiagonal() * posteriors;
  sums.scores = sums.shares.cwiseProduct(found.slopes);
  sums.curvatures = sums.shares.cwiseProduct(found.curvatures);
  sums.squares = sums.scores.cwiseProduct(assessed.residuals).colwise().sum();
  sums.votes = TransposeTimes(responsibilities, Votes(weights, assessed.observed.grouping));
  return sums;
}

void ScaleErrors(double factor, Component& component) {
  if (component.relative_error) *component.relative_error *= factor;
  component.prediction_error *= factor;
  component.covariance *= factor * factor;
  if (component.intercept_standard_error) *component.intercept_standard_error *= factor;
  for (double& error : component.standard_errors) error *= factor;
}

}  // namespace

bool Tracker::Suits(const Design& design, const Mixture& mixture) {
  if (!design.is_dense()) return false;
  return std::all_of(mixture.components.begin(), mixture.components.end(), [](const Component& c) {
    return c.rank() > 0 && FeatureCount(c) <= kMostFeatures;
  });
}

absl::StatusOr<Tracker> Tracker::Start(const Estimate& estimate, const Samples& fitted,
                                       bool intercept) {
  Tracker tracker;
  tracker.intercept_ = intercept;
  double wanted = kLeastSubsample;
  for (const Component& component : estimate.mixture.components) {
    const Svd svd = SvdOfProduct(component.left, component.right);
    tracker.bases_.push_back({svd.left, svd.right});
    wanted = std::max(wanted, kSamplesPerFeature * FeatureCount(component) / component.weight);
  }
  const Samples subsample = fitted.Spread(std::min<double>(wanted, fitted.count()));
  const int64_t count = subsample.count();
  if (intercept) {
    const Matrix mean =
        Combine(subsample, Matrix::Constant(count, 1, 1.0 / count), Precision::kDouble);
    tracker.center_ = Unflatten(mean.col(0), fitted.shape().rows, fitted.shape().cols);
  }
  ASSIGN_OR_RETURN(const Classification classification, Classify(estimate.mixture, subsample));
  const Contribution sums =
      ContributionOf(estimate.mixture, subsample, classification.responsibilities);
  const double scale = static_cast<double>(estimate.samples_used) / count;
  tracker.masses_ = scale * sums.shares.colwise().sum();
  tracker.votes_ = scale * sums.votes.sum();
  tracker.curvatures_ = FeatureGrams(subsample, tracker.center_, tracker.bases_,
                                     scale * sums.curvatures, Precision::kDouble);
  return tracker;
}

// With the bases U and V, the step (X, Y, c) adds X V' + U Y' to M and c to the prediction at the
// centre. M is then cut back to its rank.
void Tracker::Step(int k, const Matrix& gradient, double residual_sum, double ridge,
                   Component& component) const {
  const auto& [u, v] = bases_[k];
  const Eigen::Index factors = u.size() + v.size();
  Vector slope(factors + 1);
  slope << Times(gradient, v).reshaped(), TransposeTimes(gradient, u).reshaped(), residual_sum;
  const Eigen::Index size = intercept_ ? factors + 1 : factors;
  Matrix curvature = curvatures_[k].topLeftCorner(size, size);
  curvature.diagonal().head(factors).array() += ridge;
  // A feature that never varies takes no step.
  curvature.diagonal() =
      (curvature.diagonal().array() > 0)
          .select(curvature.diagonal() * (1 + kJitter), std::numeric_limits<float>::max());
  const std::optional<Cholesky> factored = Cholesky::Of(std::move(curvature));
  if (!factored) return;  // The next full pass takes the samples in.
  const Vector step = factored->Solve(slope.head(size));
  const Matrix x = step.head(u.size()).reshaped(u.rows(), u.cols());
  const Matrix y = step.segment(u.size(), v.size()).reshaped(v.rows(), v.cols());

  const Matrix before = component.Dense();
  const Svd moved =
      SvdOfProduct(Beside(component.left, Beside(x, u)), Beside(component.right, Beside(v, y)))
          .Truncated(component.rank());
  component.SetMatrix(moved.ScaledLeft(), moved.right);
  if (intercept_) {
    component.intercept += step[factors] - center_.cwiseProduct(component.Dense() - before).sum();
  }
}

void Tracker::Absorb(const Samples& fresh, const Classification& classification,
                     int64_t samples_used, Estimate& estimate) {
  const Contribution sums =
      ContributionOf(estimate.mixture, fresh, classification.responsibilities);
  const Matrix& pulls = sums.scores;
  const Matrix gradients = Combine(fresh, pulls, Precision::kDouble);
  const std::vector<Matrix> added =
      FeatureGrams(fresh, center_, bases_, sums.curvatures, Precision::kDouble);
  const double kept = std::clamp(
      static_cast<double>(samples_used - fresh.count()) / estimate.samples_used, 0.0, 1.0);

  std::vector<Component>& components = estimate.mixture.components;
  for (int k = 0; k < std::ssize(components); ++k) {
    Component& component = components[k];
    const double old_mass = masses_[k];
    masses_[k] = kept * old_mass + sums.shares.col(k).sum();
    curvatures_[k] = kept * curvatures_[k] + added[k];
    if (old_mass <= 0 || masses_[k] <= 0) continue;
    Matrix gradient = Unflatten(gradients.col(k), fresh.shape().rows, fresh.shape().cols);
    if (intercept_) gradient -= pulls.col(k).sum() * center_;
    Step(k, gradient, pulls.col(k).sum(), estimate.ridge, component);

    ScaleErrors(std::sqrt(old_mass / masses_[k]), component);
    if (!component.noise_sd) continue;
    const double old_sd = *component.noise_sd;
    component.noise_sd =
        std::sqrt((kept * old_mass * old_sd * old_sd + sums.squares[k]) / masses_[k]);
    ScaleErrors(*component.noise_sd / old_sd, component);
  }
  const double old_votes = kept * votes_;
  votes_ = old_votes + sums.votes.sum();
  for (int k = 0; k < std::ssize(components) && masses_.minCoeff() > 0 && votes_ > 0; ++k) {
    components[k].weight = (old_votes * components[k].weight +
                            (1 - estimate.mixture.outliers.weight) * sums.votes[k]) /
                           votes_;
  }
  estimate.samples_used = samples_used;
  estimate.log_likelihood.reset();
  estimate.bic.reset();
  estimate.log_evidence.reset();
  estimate.loss_history.clear();
}

}  // namespace mixsense
