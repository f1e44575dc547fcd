#include "core/solver/select/free_noise.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/samples/runs.h"
#include "core/solver/select/free_density.h"

namespace mixsense {
namespace {

// A part's unknowns, in this order: the density's, the fan's, the log scale, and its line's
// changes.
constexpr int kShapes = FreeDensity::kParameterCount;
constexpr int kFanCurves = 4;
constexpr int kOptional = kShapes + kFanCurves;
constexpr int kLineStart = kOptional + 1;
// Each optional one is 0, or as likely Gaussian with this variance.
constexpr double kShapeVariance = 0.4;
constexpr int kMostRounds = 60;
// The climb ends after two rounds that gain less log-likelihood than this.
constexpr double kLeastRoundGain = 0.05;

// The log of the spread is a sum of these curves of one covariate: a line, a power of the distance
// to either end, and one of the distance to the middle.
Matrix FanCurves(const Problem& problem, const Vector& covariate) {
  const Vector all = GatherRows(problem.samples(), covariate);
  const Eigen::Index count = all.size();
  std::vector<std::pair<double, Eigen::Index>> sorted(count);
  for (Eigen::Index i = 0; i < count; ++i) sorted[i] = {all[i], i};
  std::sort(sorted.begin(), sorted.end(),
            [](const auto& a, const auto& b) { return a.first < b.first; });
  Vector places(count);  // Equal values share the mean of theirs.
  for (Eigen::Index low = 0, high = 1; low < count; low = high++) {
    while (high < count && sorted[high].first == sorted[low].first) ++high;
    for (Eigen::Index i = low; i < high; ++i)
      places[sorted[i].second] =
          static_cast<double>(low + high + 1) / static_cast<double>(2 * count + 2);
  }
  const double spread =
      std::max((sorted[count * 9 / 10].first - sorted[count / 10].first) / 2.6, 1e-300);
  Matrix curves(covariate.size(), kFanCurves);
  curves.col(0) = ((covariate.array() - sorted[count / 2].first) / spread).min(3.0).max(-3.0);
  curves.col(1) = problem.HeldOf(places).array() + 0.002;
  curves.col(2) = 1.004 - curves.col(1).array();
  curves.col(3) = curves.col(0).array().abs() + 0.05;
  TakeLogarithms(curves.data() + curves.rows(), curves.size() - curves.rows());
  curves.rightCols(kFanCurves - 1).array() += 0.7;  // About their mean.
  return curves;
}

// The sum of weights x x', with the sum of weights x beside it.
Matrix WeightedMoments(const Matrix& rows, const Vector& weights) {
  return TransposeTimes(weights.asDiagonal() * rows, Beside(rows, Vector::Ones(rows.rows())));
}

// How much of `values`, in weighted squares, the curves account for.
double Explained(const Problem& problem, const Matrix& curves, const Array& values,
                 const Vector& weights) {
  const Matrix sums =
      Total(problem.samples(), WeightedMoments(Beside(curves, values.matrix()), weights));
  const Eigen::Index last = kFanCurves;
  const Matrix scatter = sums.leftCols(last + 1) - sums.rightCols(1) *
                                                       sums.rightCols(1).transpose() /
                                                       std::max(problem.Sum(weights), 1e-9);
  const std::optional<Cholesky> factor =
      Cholesky::Of(scatter.topLeftCorner(last, last) + Matrix::Identity(last, last));
  return factor
             ? scatter.col(last).head(last).dot(factor->Solve(scatter.col(last).head(last)).col(0))
             : 0;
}

// One part's noise, and the fit of it to weighted residuals.
class PartNoise {
 public:
  // A response that was rounded has the likelihood of its interval, which no spike can raise.
  PartNoise(const Problem& problem, const Matrix& line, Matrix curves, Array residuals,
            double variance)
      : problem_(problem),
        line_(line),
        curves_(std::move(curves)),
        residuals_(std::move(residuals)),
        unknowns_(Vector::Zero(kLineStart + line.cols())) {
    const double grid = problem.coordinates().ties.grid;
    shifts_ = {0};
    unit_ = std::sqrt(variance);
    if (grid * grid > 0.01 * variance) {
      shifts_ = {-grid / 3, 0, grid / 3};
      unit_ = std::sqrt(std::max(variance - grid * grid / 12, grid * grid / 9));
      // Three points cannot integrate an edge that is sharper than their spacing.
      least_log_scale_ = std::log(grid / 3 / unit_);
      highest_[FreeDensity::kSkew] = std::min(highest_[FreeDensity::kSkew], -least_log_scale_ / 2);
      lowest_[FreeDensity::kSkew] = -highest_[FreeDensity::kSkew];
      highest_.tail(2).setConstant(std::max(-least_log_scale_ - 1, 0.0));
    }
    unknowns_.head(kShapes) = FreeDensity().parameters;
    logs_ = LogDensities(unknowns_);
  }

  const Array& logs() const { return logs_; }
  // The start is only nearly Gaussian, and far out that makes a great difference.
  Array GaussianLogs() const {
    Vector unknowns = Vector::Zero(unknowns_.size());
    unknowns[FreeDensity::kTail] = 1e-8;
    return LogDensities(unknowns);
  }
  double LogPrior() const { return LogPriorOf(unknowns_); }
  Vector LineChange() const { return unit_ * unknowns_.tail(line_.cols()); }

  // Steps from the Gaussian only crawl towards a density with a sharp edge, so they may start from
  // one: a near exponential of either sign, or a near uniform, each with the residuals' variance.
  void TryEdges(const Vector& weights) {
    const auto try_shape = [&](const Eigen::Vector4d& shape, double log_scale, double shift) {
      Vector start = Vector::Zero(unknowns_.size());
      start.head(kShapes) = shape;
      start[kOptional] = log_scale;
      start[start.size() - 1] = shift;
      MoveIfBetter(std::move(start), weights);
    };
    try_shape({1.5, 0, 0, -0.7}, -1.5, -0.95);
    try_shape({-1.5, 0, -0.7, 0}, -1.5, 0.95);
    try_shape({0, 0, 2.5, 2.5}, 0.44, 0);
  }

  // One step of Newton's method, with the scores' own covariance as the curvature.
  void Improve(const Vector& weights) {
    const Eigen::Index size = unknowns_.size();
    const Matrix sums = ScoreMoments(weights);
    curvature_ = sums.leftCols(size);
    curvature_.diagonal().array() += 1e-3;
    curvature_.diagonal().head(kOptional).array() += 1 / kShapeVariance;
    Vector gradient = sums.col(size);
    gradient.head(kOptional) -= unknowns_.head(kOptional) / kShapeVariance;
    Matrix held = curvature_;
    for (int j = 0; j < kShapes; ++j) {
      if (gradient[j] < 0 ? unknowns_[j] <= lowest_[j] : unknowns_[j] >= highest_[j])
        held(j, j) *= 1e9;
    }
    const std::optional<Cholesky> factor = Cholesky::Of(std::move(held));
    if (!factor) return;
    const Vector step = factor->Solve(gradient);
    const auto attempt = [&](const Vector& change) {
      return MoveIfBetter(unknowns_ + change, weights);
    };
    // Far from the optimum that curvature is too high, so a good step is repeated, ever longer.
    if (attempt(step)) {
      for (int length = 1; length < 64 && attempt(length * step);) length *= 2;
    } else {
      for (int divisor = 3; divisor < 100 && !attempt(step / divisor);) divisor *= 3;
    }
  }

  // Laplace's Occam factor for the optional unknowns, with each set to 0 where that is likelier.
  // Adds to `worth` what each of the others is worth, by the name of its shape.
  double Occam(double log_covariates, std::map<std::string, double>& worth) const {
    const std::optional<Cholesky> factor = Cholesky::Of(curvature_);
    if (!factor) return -HUGE_VAL;
    Matrix covariance =
        factor->Solve(Matrix::Identity(curvature_.rows(), kOptional)).topRows(kOptional);
    Vector means = unknowns_.head(kOptional);
    const auto occam_of = [&](int j) { return 0.5 * std::log(covariance(j, j) / kShapeVariance); };
    const auto worth_of = [&](int j) {
      return 0.5 * means[j] * means[j] / covariance(j, j) + occam_of(j);
    };
    std::vector<int> open(kOptional);
    std::iota(open.begin(), open.end(), 0);
    double occam = 0;
    bool fans = false;
    // The weakest goes first, and the others are then conditioned on its being 0.
    while (!open.empty()) {
      const auto weakest = std::min_element(
          open.begin(), open.end(), [&](int a, int b) { return worth_of(a) < worth_of(b); });
      const int j = *weakest;
      open.erase(weakest);
      const Vector column = covariance.col(j) / covariance(j, j);
      occam += occam_of(j) + std::log((1 + std::exp(std::min(-worth_of(j), 50.0))) / 2);
      if (worth_of(j) > 0) {
        worth[NameOf(j)] += worth_of(j);
        fans = fans || j >= kShapes;
      }
      if (worth_of(j) <= 0) means -= column * means[j];
      covariance -= column * column.transpose() * covariance(j, j);
    }
    return occam - (fans ? log_covariates : 0);
  }

 private:
  static double LogPriorOf(const Vector& unknowns) {
    return -unknowns.head(kOptional).squaredNorm() / (2 * kShapeVariance);
  }

  bool MoveIfBetter(Vector moved, const Vector& weights) {
    moved.head(kShapes) = moved.head(kShapes).cwiseMax(lowest_).cwiseMin(highest_);
    Array logs = LogDensities(moved);
    if (!(problem_.Sum(weights.array() * (logs - logs_)) + LogPriorOf(moved) > LogPrior()))
      return false;
    unknowns_ = std::move(moved);
    logs_ = std::move(logs);
    return true;
  }

  const char* NameOf(int j) const {
    if (j >= kShapes) return "fanning";
    const double left = unknowns_[FreeDensity::kLeftPower];
    const double right = unknowns_[FreeDensity::kRightPower];
    if (j == FreeDensity::kSkew) return "skewed";
    if (j == FreeDensity::kTail) return "heavy_tailed";
    if (std::abs(left - right) > std::abs(left + right)) return "skewed";
    return left + right > 0 ? "light_tailed" : "heavy_tailed";
  }

  // Of `count` samples from `first` on. `scores`, if not null, gets their rows: the derivatives by
  // the unknowns.
  Array LogDensities(const Vector& unknowns, int64_t first, int64_t count, Matrix* scores) const {
    const auto curves = curves_.middleRows(first, count);
    const auto line = line_.middleRows(first, count);
    // In units of `unit_`.
    const Array log_scales =
        (Times(curves, unknowns.segment(kShapes, kFanCurves)).array() + unknowns[kOptional])
            .max(least_log_scale_)
            .min(7.0);
    Array inverses = -log_scales;
    Exponentiate(inverses.data(), count);
    const Array centered =
        residuals_.segment(first, count) / unit_ - Times(line, unknowns.tail(line.cols())).array();
    const FreeDensity density{unknowns.head(kShapes)};
    Eigen::ArrayXXd derivatives;
    Array logs = density.LogAt((centered + shifts_[0] / unit_) * inverses,
                               scores == nullptr ? nullptr : &derivatives);
    for (size_t j = 1; j < shifts_.size(); ++j) {
      Eigen::ArrayXXd further;
      const Array own = density.LogAt((centered + shifts_[j] / unit_) * inverses,
                                      scores == nullptr ? nullptr : &further);
      logs = logs.max(own) + (1 + (-(logs - own).abs()).exp()).log();
      if (scores != nullptr) derivatives += (further - derivatives).colwise() * (own - logs).exp();
    }
    if (scores != nullptr) {
      scores->resize(count, unknowns.size());
      scores->leftCols(kShapes) = derivatives.leftCols(kShapes);
      scores->middleCols(kShapes, kFanCurves) =
          curves.array().colwise() * derivatives.col(FreeDensity::kLogScale);
      scores->col(kOptional) = derivatives.col(FreeDensity::kLogScale);
      scores->rightCols(line.cols()) =
          line.array().colwise() * Array(derivatives.col(FreeDensity::kShift) * inverses);
    }
    return logs - log_scales - std::log(unit_ * static_cast<double>(shifts_.size()));
  }

  Array LogDensities(const Vector& unknowns) const {
    Array logs(residuals_.size());
    ForEachRun(logs.size(), unknowns.size(), [&](int64_t first, int64_t count) {
      logs.segment(first, count) = LogDensities(unknowns, first, count, nullptr);
    });
    return logs;
  }

  // WeightedMoments of the scores.
  Matrix ScoreMoments(const Vector& weights) const {
    constexpr int64_t kRun = 512;
    const Eigen::Index size = unknowns_.size();
    return SumOverSamples(
        problem_.samples(), {.per_sample = size * (size + 50)}, [&](int64_t begin, int64_t end) {
          Matrix sums = Matrix::Zero(size, size + 1);
          for (Matrix scores; begin < end; begin += kRun) {
            LogDensities(unknowns_, begin, std::min(kRun, end - begin), &scores);
            sums += WeightedMoments(scores, weights.segment(begin, scores.rows()));
          }
          return sums;
        });
  }

  const Problem& problem_;
  const Matrix& line_;
  Matrix curves_;
  Array residuals_;
  std::vector<double> shifts_;
  double unit_;
  double least_log_scale_ = -7;  // Any narrower would be a spike.
  Vector lowest_ = FreeDensity::Lowest();
  Vector highest_ = FreeDensity::Highest();
  Vector unknowns_;
  Array logs_;
  Matrix curvature_;
};

}  // namespace

FreeNoise FitFreeNoise(const Problem& problem, const Candidate& candidate, double wanted) {
  if (!problem.has_noise_level() || HasNoiselessPart(candidate)) return {};
  const Matrix features = problem.Features();
  const Matrix line = Beside(problem.WhiteFeatures(), Vector::Ones(problem.held()));
  std::vector<Matrix> fans(features.cols());
  ForEachTask(problem.samples(), features.cols(),
              [&](int64_t j) { fans[j] = FanCurves(problem, features.col(j)); });

  FreeNoise found;
  std::vector<PartNoise> parts;
  double most_explained = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    const Vector weights =
        candidate.posterior.responsibilities.col(k).cwiseProduct(problem.weights());
    const double variance = std::max(candidate.parts[k].mean_square, kNoiselessVariance);
    Array sizes = candidate.residuals.col(k).array().square() / variance + 0.01;
    TakeLogarithms(sizes.data(), sizes.size());
    // The spread follows the part's prediction, or the feature that accounts for more of it.
    // Its last digits are rounding errors that depend on the response.
    const Array predictions = problem.responses() - candidate.residuals.col(k);
    Matrix curves = FanCurves(problem, (predictions * 1e7 + 0.1).round());
    double explained = 0.99 * Explained(problem, curves, sizes, weights);
    std::optional<int64_t> feature;
    for (Eigen::Index j = 0; j < features.cols(); ++j) {
      if (const double own = Explained(problem, fans[j], sizes, weights); own > explained) {
        explained = own;
        feature = j;
      }
    }
    if (explained > most_explained) found.feature = feature;
    most_explained = std::max(most_explained, explained);
    parts.emplace_back(problem, line, feature ? fans[*feature] : curves, candidate.residuals.col(k),
                       variance);
  }

  NoiseModel noise = NoiseOf(problem, candidate);
  Matrix plain(problem.held(), candidate.size());
  for (int k = 0; k < candidate.size(); ++k) plain.col(k) = parts[k].GaussianLogs();
  const double gaussian = problem.WeightedSum(
      PosteriorFromDensities(std::move(plain), problem.observed(), noise).log_likelihoods);
  std::vector<double> values;
  while (true) {
    Matrix logs(problem.held(), candidate.size());
    double value = 0;
    for (int k = 0; k < candidate.size(); ++k) {
      logs.col(k) = parts[k].logs();
      value += parts[k].LogPrior();
    }
    const Posterior posterior = PosteriorFromDensities(std::move(logs), problem.observed(), noise);
    values.push_back(value + problem.WeightedSum(posterior.log_likelihoods));
    const size_t rounds = values.size() - 1;
    const double pace = rounds >= 2 ? (values[rounds] - values[rounds - 2]) / 2 : HUGE_VAL;
    if (rounds == kMostRounds || !(pace > kLeastRoundGain) ||
        values[rounds] + pace * static_cast<double>(kMostRounds - rounds) < gaussian + wanted)
      break;
    ForEachTask(problem.samples(), candidate.size(), [&](int64_t k) {
      const Vector weights = posterior.responsibilities.col(k).cwiseProduct(problem.weights());
      if (rounds == 0) parts[k].TryEdges(weights);
      parts[k].Improve(weights);
    });
    noise.gate = FitGate(problem.samples(), problem.observed().gates, problem.votes(),
                         posterior.responsibilities, noise.gate);
    if (noise.outliers.weight > 0) {
      noise.outliers.weight =
          std::max(problem.WeightedSum(posterior.outliers), 0.01) / problem.mass();
      noise.gate.weights *= (1 - noise.outliers.weight) / noise.gate.weights.sum();
    }
  }

  found.gain = values.back() - gaussian;
  std::map<std::string, double> worth;
  for (const PartNoise& part : parts) {
    found.gain += part.Occam(std::log1p(features.cols()), worth);
    if (line.cols() > 1)
      found.changes.emplace_back(part.LineChange()
                                     .head(line.cols() - 1)
                                     .reshaped(problem.shape().rows, problem.shape().cols));
  }
  if (!(found.gain > 0) || worth.empty()) return {};
  found.shape = std::max_element(worth.begin(), worth.end(), [](const auto& a, const auto& b) {
                  return a.second < b.second;
                })->first;
  return found;
}

}  // namespace mixsense
