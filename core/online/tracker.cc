#include "core/online/tracker.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <tuple>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/algebra/decompositions.h"
#include "core/model/assessment.h"
#include "core/samples/map_merge.h"
#include "core/samples/passes.h"
#include "core/solver/judge/judge.h"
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

// FeatureGrams for the designs u v', whose features are u (v' right) and v (u' left).
Matrix OuterFeatureGram(const Samples& samples, const Matrix& center, const FactorPair& pair,
                        const Vector& weights) {
  constexpr int64_t kBlock = 256;
  const OuterKind& kind = *OuterKindOf(samples.design().kind);
  const Eigen::Index size = pair.left.size() + pair.right.size() + 1;
  Vector offset = Vector::Zero(size);
  if (center.size() > 0) {
    offset << Times(center, pair.right).reshaped(), TransposeTimes(center, pair.left).reshaped(), 0;
  }
  const PassCost cost{.per_sample = size * size / 2, .result_size = size * size};
  Matrix gram = MapSum(samples.count(), cost, [&](int64_t begin, int64_t end) {
    Matrix sum = Matrix::Zero(size, size);
    ForEachBlock(samples, begin, end, kBlock, [&](const SampleBlock& block, int64_t first) {
      const Matrix u = kind.Expand(samples.shape(), block, Side::kRows);
      const Matrix v = kind.Expand(samples.shape(), block, Side::kColumns);
      const Matrix along_u = TransposeTimes(u, pair.left);
      const Matrix along_v = TransposeTimes(v, pair.right);
      Matrix features = Matrix::Ones(size, block.count);
      for (Eigen::Index j = 0; j < pair.left.cols(); ++j) {
        features.middleRows(j * u.rows(), u.rows()) = u * along_v.col(j).asDiagonal();
        features.middleRows(pair.left.size() + j * v.rows(), v.rows()) =
            v * along_u.col(j).asDiagonal();
      }
      features.colwise() -= offset;
      const Matrix weighted = features * weights.segment(first, block.count).asDiagonal();
      AddLowerTriangle(ColumnsOf(std::as_const(features)), ColumnsOf(weighted), ColumnsOf(sum));
    });
    return sum;
  });
  MirrorUpper(gram);
  return gram;
}

std::vector<Matrix> CurvaturesOf(const Samples& samples, const Matrix& center,
                                 const std::vector<FactorPair>& bases, const Matrix& weights) {
  if (samples.design().is_dense())
    return FeatureGrams(samples, center, bases, weights, Precision::kDouble);
  std::vector<Matrix> grams;
  grams.reserve(bases.size());
  for (int k = 0; k < std::ssize(bases); ++k)
    grams.push_back(OuterFeatureGram(samples, center, bases[k], weights.col(k)));
  return grams;
}

double VarianceOf(const Component& component) {
  return std::pow(component.noise_sd.value_or(1), 2);
}

// The slope and the curvature of component k's weighted log density in the log of its noise level.
// For Gaussian noise they are the sums of u - 1 and of 2 u, with u = r^2 / variance.
std::pair<double, double> DifferentiateInLevel(const Assessment& assessed, int k,
                                               const Vector& shares) {
  constexpr double kProbe = 1e-4;
  const Noise& noise = *assessed.noise.noise;
  const Run run = RunOf(assessed.observed, assessed.residuals, k, 0, shares.size());
  const auto logs_at = [&](double change) {
    Array logs(run.count());
    noise.LogDensities(run, noise.Widened(assessed.noise.spreads[k], change), logs);
    return Array((shares.array() > 0).select(shares.array() * logs, 0));
  };
  const Array below = logs_at(-kProbe);
  const Array above = logs_at(kProbe);
  return {(above - below).sum() / (2 * kProbe),
          (2 * logs_at(0) - below - above).sum() / (kProbe * kProbe)};
}

void ScaleErrors(double factor, Component& component) {
  if (component.relative_error) *component.relative_error *= factor;
  component.prediction_error *= factor;
  component.covariance *= factor * factor;
  if (component.intercept_standard_error) *component.intercept_standard_error *= factor;
  for (double& error : component.standard_errors) error *= factor;
}

}  // namespace

// What samples add to each component's sums, as N x K terms.
struct Tracker::Contribution {
  Matrix shares;      // Their responsibilities times their weights.
  Matrix scores;      // The shares times the log density's slopes,
  Matrix curvatures;  // and times its curvatures.
  Matrix values;      // The linear predictors, each after a Newton step of its own.
  // K: what DifferentiateInLevel gives, or 0 where no noise level is tracked.
  Vector level_slopes;
  Vector level_curvatures;
  Vector votes;  // K: the sum of what the samples say about the weights.
};

// The samples must be ones that the mixture has classified.
Tracker::Contribution Tracker::ContributionOf(const Mixture& mixture, const Samples& samples,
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
  sums.values = (found.slopes.cwiseQuotient(found.curvatures) - assessed.residuals).colwise() +
                assessed.observed.targets;
  sums.level_slopes = sums.level_curvatures = Vector::Zero(posteriors.cols());
  if (HasNoiseLevel(mixture.family) && !IsSparse(samples.design())) {
    for (int k = 0; k < posteriors.cols(); ++k) {
      std::tie(sums.level_slopes[k], sums.level_curvatures[k]) =
          DifferentiateInLevel(assessed, k, sums.shares.col(k));
    }
  }
  sums.votes = TransposeTimes(responsibilities, Votes(weights, assessed.observed.grouping));
  return sums;
}

bool Tracker::Suits(const Design& design, const Mixture& mixture) {
  if (IsSparse(design)) return EntryTracker::Suits(mixture);
  return std::all_of(mixture.components.begin(), mixture.components.end(), [](const Component& c) {
    return c.rank() > 0 && FeatureCount(c) <= kMostFeatures;
  });
}

absl::StatusOr<Tracker> Tracker::Start(const Estimate& estimate, const Samples& fitted,
                                       bool intercept) {
  Tracker tracker;
  tracker.intercept_ = intercept;
  const Mixture& mixture = estimate.mixture;
  const bool has_lines = IsSparse(fitted.design());
  double wanted = kLeastSubsample;
  for (const Component& component : mixture.components)
    wanted = std::max(wanted, kSamplesPerFeature * FeatureCount(component) / component.weight);
  const Samples subsample =
      has_lines ? fitted : fitted.Spread(std::min<double>(wanted, fitted.count()));
  const int64_t count = subsample.count();
  Contribution sums;
  // With one Gaussian component and no outliers, these sums need no pass for the residuals.
  if (mixture.components.size() == 1 && mixture.family == Family::kGaussian &&
      mixture.outliers.weight == 0) {
    sums.shares = sums.curvatures = CountedWeights(subsample);
    sums.votes = sums.shares.colwise().sum();
    sums.level_slopes = sums.level_curvatures = Vector::Zero(1);
  } else {
    ASSIGN_OR_RETURN(const Classification classification, Classify(mixture, subsample));
    sums = ContributionOf(mixture, subsample, classification.responsibilities);
  }
  const double scale = static_cast<double>(estimate.samples_used) / count;
  tracker.masses_ = scale * sums.shares.colwise().sum();
  tracker.votes_ = scale * sums.votes.sum();
  const Array gaussian = 2 * (sums.shares.colwise().sum().transpose() + sums.level_slopes);
  tracker.stiffnesses_ = (gaussian > 0).select(sums.level_curvatures.array() / gaussian, 1).max(1);
  if (has_lines) {
    const EntryLines lines = LinesOf(fitted);
    for (int k = 0; k < std::ssize(mixture.components); ++k) {
      tracker.lines_.emplace_back(mixture, k, lines,
                                  sums.curvatures.col(k) / VarianceOf(mixture.components[k]));
    }
    return tracker;
  }
  for (const Component& component : mixture.components) {
    const Svd svd = SvdOfProduct(component.left, component.right);
    tracker.bases_.push_back({svd.left, svd.right});
  }
  if (intercept) {
    const Matrix mean =
        Combine(subsample, Matrix::Constant(count, 1, 1.0 / count), Precision::kDouble);
    tracker.center_ = Unflatten(mean.col(0), fitted.shape().rows, fitted.shape().cols);
  }
  tracker.curvatures_ =
      CurvaturesOf(subsample, tracker.center_, tracker.bases_, scale * sums.curvatures);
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

void Tracker::MoveFactors(const Samples& fresh, const Contribution& sums, double kept,
                          Estimate& estimate) {
  const Matrix& pulls = sums.scores;
  const Matrix gradients = Combine(fresh, pulls, Precision::kDouble);
  const std::vector<Matrix> added = CurvaturesOf(fresh, center_, bases_, sums.curvatures);
  for (int k = 0; k < std::ssize(bases_); ++k) {
    Component& component = estimate.mixture.components[k];
    const double old_mass = masses_[k];
    masses_[k] = kept * old_mass + sums.shares.col(k).sum();
    curvatures_[k] = kept * curvatures_[k] + added[k];
    if (old_mass <= 0 || masses_[k] <= 0) continue;
    Matrix gradient = Unflatten(gradients.col(k), fresh.shape().rows, fresh.shape().cols);
    if (intercept_) gradient -= pulls.col(k).sum() * center_;
    Step(k, gradient, pulls.col(k).sum(), estimate.ridge, component);

    ScaleErrors(std::sqrt(old_mass / masses_[k]), component);
    if (!component.noise_sd) continue;
    // A Newton step in the variance. For Gaussian noise it gives the mean of all squared residuals.
    // No sample's slope is below -1, so only rounding can take the variance to 0.
    const double growth =
        std::sqrt(std::max(1 + sums.level_slopes[k] / (stiffnesses_[k] * masses_[k]), kJitter));
    *component.noise_sd *= growth;
    ScaleErrors(growth, component);
  }
}

// The noise levels stay: a new entry's residual is largely the error of its row and its column.
void Tracker::MoveLines(const Samples& fresh, const Contribution& sums, double kept,
                        Estimate& estimate) {
  Mixture& mixture = estimate.mixture;
  mixture.shape = {std::max(mixture.shape.rows, fresh.shape().rows),
                   std::max(mixture.shape.cols, fresh.shape().cols)};
  mixture.row_counts.conservativeResizeLike(Vector::Zero(mixture.shape.rows));
  mixture.col_counts.conservativeResizeLike(Vector::Zero(mixture.shape.cols));
  const EntryLines lines = LinesOf(fresh);
  Array taken = (sums.shares.rowwise().sum().array() > 0).cast<double>();
  if (lines_.size() > 1) {
    const auto are_new =
        mixture.row_counts(lines[0]).cwiseMin(mixture.col_counts(lines[1])).array() == 0;
    has_skipped_ |= are_new.any();
    taken = are_new.select(0, taken);
  }
  const Vector counts = ValuesOf(fresh, &SampleBlock::counts, 1).array() * taken;
  for (Eigen::Index i = 0; i < counts.size(); ++i) {
    mixture.row_counts[lines[0][i]] += counts[i];
    mixture.col_counts[lines[1][i]] += counts[i];
  }
  for (int k = 0; k < std::ssize(lines_); ++k) {
    const Component& component = mixture.components[k];
    masses_[k] = kept * masses_[k] + sums.shares.col(k).sum();
    lines_[k].Absorb(lines, sums.values.col(k).array() - component.intercept,
                     taken * sums.curvatures.col(k).array() / VarianceOf(component), kept, mixture);
  }
  NoteEmptyLines(estimate);
}

void Tracker::Absorb(const Samples& fresh, const Classification& classification,
                     int64_t samples_used, Estimate& estimate) {
  const Contribution sums =
      ContributionOf(estimate.mixture, fresh, classification.responsibilities);
  const double kept = std::clamp(
      static_cast<double>(samples_used - fresh.count()) / estimate.samples_used, 0.0, 1.0);
  if (lines_.empty()) {
    MoveFactors(fresh, sums, kept, estimate);
  } else {
    MoveLines(fresh, sums, kept, estimate);
  }
  std::vector<Component>& components = estimate.mixture.components;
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
