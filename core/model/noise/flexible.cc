// Noise of mean 0 and one mode: a FreeDensity, centered, and scaled to the standard deviation
// sqrt(variance) exp(fan). The shape holds the density's parameters and then the fan's. Each is 0,
// or as likely Gaussian.
#include <algorithm>
#include <numbers>
#include <numeric>

#include "core/algebra/cholesky.h"
#include "core/algebra/special.h"
#include "core/model/noise/additive.h"
#include "core/model/noise/fan.h"
#include "core/model/noise/free_density.h"
#include "core/samples/passes.h"
#include "core/samples/runs.h"

namespace mixsense {
namespace {

// A refit's unknowns: the shape, the log of the density's scale, and the place of its mode.
constexpr int kDensityShapes = FreeDensity::kParameterCount;
constexpr int kShapes = kDensityShapes + kFanCurves;
constexpr int kLogScale = kShapes;
constexpr int kMode = kShapes + 1;
constexpr double kShapeVariance = 0.4;
// So many samples could give any shape by chance.
constexpr double kChanceMass = 4 * kShapes;

FreeDensity DensityOf(const Spread& spread) { return FreeDensity(spread.shape.head(4)); }

// Samples in the terms of the density: u = mean + residual / scale.
struct Scaled {
  Scaled(const Samples& samples, int64_t first, const Array& predictors, const Spread& spread)
      : density(DensityOf(spread)),
        scale(std::sqrt(spread.variance) / density.Deviation()),
        fan(Array::Zero(predictors.size())) {
    if (spread.knots.size() == 0) return;
    covariate = spread.trait.feature
                    ? Array(FeatureOf(samples, *spread.trait.feature, first, predictors.size()))
                    : predictors;
    curves = FanCurves(covariate, spread.knots);
    const double lowest = std::log(spread.knots[kLeastDeviation] / std::sqrt(spread.variance));
    fan = (Times(curves, spread.shape.tail(kFanCurves)).array() + spread.knots[kFanConstant])
              .min(30.0)
              .max(lowest);
    unbound = (fan > lowest).cast<double>();
  }
  Scaled(const Run& run, const Spread& spread)
      : Scaled(run.observed.samples, run.first,
               run.observed.targets.segment(run.first, run.count()).array() - run.residuals,
               spread) {
    inverses = Exponentials(-fan) / scale;
    centered = run.residuals * inverses;
  }

  FreeDensity density;
  double scale;
  Array fan;
  Array covariate;
  Matrix curves;
  Array unbound;  // 0 where the spread is at its least.
  Array inverses;
  Array centered;
};

// One step of Newton's method for one component, with the scores' own scatter as the curvature. The
// mode is an unknown in place of the mean, since a sharp edge must stay where it is.
class ShapeFit {
 public:
  ShapeFit(const Noise& noise, const Residuals& residuals, int k, Holding& part)
      : noise_(noise), residuals_(residuals), k_(k), part_(part), moved_(residuals.values.col(k)) {}

  void Improve() {
    const bool fresh = part_.spread.knots.size() == 0;
    if (fresh) {
      ChooseCovariate(residuals_, k_, part_.spread);
      part_.spread.knots[kLeastDeviation] =
          std::sqrt(std::max({residuals_.floor, residuals_.least_variance,
                              std::pow(Ignorance() / 2, 2) * part_.spread.variance}));
    }
    value_ = ValueOf(part_.spread, 0);
    if (fresh) TryEdges();
    const Matrix sums = ScoreMoments();
    Matrix curvature = sums.leftCols(kMode + 1);
    curvature.diagonal().array() += 1e-3;
    curvature.diagonal().head(kShapes).array() += 1 / kShapeVariance;
    Vector gradient = sums.rightCols(1);
    gradient.head(kShapes) -= part_.spread.shape / kShapeVariance;
    Matrix held = curvature;
    const Eigen::Vector4d pushed = part_.spread.shape.head(4) + 1e-9 * gradient.head(4).cwiseSign();
    for (int j = 0; j < kDensityShapes; ++j) {
      if (FreeDensity::Confined(pushed)[j] != pushed[j]) held(j, j) *= 1e9;
    }
    if (const std::optional<Cholesky> factor = Cholesky::Of(std::move(held))) {
      // Far from the optimum that curvature is too high, so a good step is repeated, ever longer.
      const Vector step = factor->Solve(gradient);
      if (TryStep(step)) {
        for (int length = 1; length < 64 && gain_ > 1 && TryStep(length * step);) length *= 2;
      } else {
        for (int divisor = 3; divisor < 100 && !TryStep(step / divisor);) divisor *= 3;
      }
    }
    SetOccam(curvature);
    const double mean_square = Mean(Exponentials(2 * FanOfAll()));
    part_.spread.variance *= mean_square;
    part_.spread.knots[kFanConstant] -= std::log(mean_square) / 2;
    // The samples fix the mode. The mean lies beside it by a share of the spread, less well known.
    const FreeDensity density = DensityOf(part_.spread);
    part_.spread.doubt =
        1 + (std::pow(density.Mean(), 2) + Ignorance() * std::pow(density.Deviation(), 2)) *
                density.Information();
  }

 private:
  // It bounds how narrow a fan may get, and how much sharper than least squares the fit may claim
  // to be.
  double Ignorance() const { return std::min(kChanceMass / part_.mass, 1.0); }

  double Mean(const Array& values) const {
    const auto shares = residuals_.responsibilities.col(k_).array() * residuals_.weights.array();
    return Total(residuals_.observed.samples, (shares * values).sum() + 1e-100) / part_.mass;
  }

  Array FanOfAll() const {
    const Observed& observed = residuals_.observed;
    return Scaled(observed.samples, 0,
                  (observed.targets - residuals_.values.col(k_)).array() + part_.shift,
                  part_.spread)
        .fan;
  }

  double ValueOf(const Spread& spread, double shift) {
    moved_ = residuals_.values.col(k_).array() - shift;
    const Matrix shares = residuals_.responsibilities.col(k_);
    return spread.log_prior +
           WeightedLogDensity(noise_, {residuals_.observed, residuals_.weights, shares, moved_}, 0,
                              spread);
  }

  bool TryMove(Spread spread, double shift) {
    noise_.Confine(std::max(residuals_.floor, residuals_.least_variance), spread);
    if (!residuals_.has_intercept) shift = 0;
    if (!spread.trait.feature) spread.knots.head(kFanUnit).array() += shift;
    const double value = ValueOf(spread, part_.shift + shift);
    if (!(value > value_)) return false;
    gain_ = value - std::exchange(value_, value);
    part_.spread = std::move(spread);
    part_.shift += shift;
    return true;
  }

  bool TryStep(const Vector& step) {
    Spread spread = part_.spread;
    const FreeDensity before = DensityOf(spread);
    const double scale = std::sqrt(spread.variance) / before.Deviation();
    spread.shape += step.head(kShapes);
    noise_.Confine(0, spread);
    const double new_scale = scale * std::exp(std::clamp(step[kLogScale], -5.0, 5.0));
    spread.variance = std::pow(new_scale * DensityOf(spread).Deviation(), 2);
    return TryMove(spread, width_ * (scale * (step[kMode] - before.Mean()) +
                                     new_scale * DensityOf(spread).Mean()));
  }

  // Steps from the Gaussian only crawl towards a sharp edge, so they may start from one: a near
  // exponential of either sign, or a near uniform.
  void TryEdges() {
    for (const Eigen::Vector4d& shape :
         {Eigen::Vector4d(1.5, 0, 0, -0.7), Eigen::Vector4d(-1.5, 0, -0.7, 0),
          Eigen::Vector4d(0, 0, 2.5, 2.5)}) {
      Spread spread = part_.spread;
      spread.shape.head(4) = shape;
      TryMove(spread, 0);
    }
  }

  // The weighted sum of s s' over the samples' scores s, with that of s beside it.
  Matrix ScoreMoments() {
    const Spread& spread = part_.spread;
    const FreeDensity density = DensityOf(spread);
    const double mean = density.Mean();
    Eigen::Vector4d mean_slopes;
    for (int j = 0; j < kDensityShapes; ++j) mean_slopes[j] = density.MeanSlope(j);
    moved_ = residuals_.values.col(k_).array() - part_.shift;
    const Array shares = residuals_.responsibilities.col(k_).cwiseProduct(residuals_.weights);
    const Samples& samples = residuals_.observed.samples;
    const Array fan = FanOfAll();
    width_ = 1 / Mean(Exponentials(-fan));
    fan_gain_ = part_.mass * Mean((fan - Mean(fan)).square());
    const auto add = [&](int64_t first, int64_t count, Matrix& sums) {
      const Scaled at(RunOf(residuals_.observed, moved_, 0, first, count), spread);
      Array pulls;
      Matrix scores = Matrix::Ones(count, kMode + 2);
      density.LogAt(mean + at.centered, &pulls, &scores);
      const Array by_mode =
          pulls * at.inverses * (residuals_.has_intercept ? width_ * at.scale : 0);
      const Array by_spread = (pulls * at.centered - 1) * at.unbound;
      for (int j = 0; j < kDensityShapes; ++j)
        scores.col(j).array() += mean_slopes[j] * (by_mode - pulls);
      scores.middleCols(kDensityShapes, kFanCurves) = at.curves.array().colwise() * by_spread;
      scores.col(kLogScale) = by_spread + mean * by_mode;
      scores.col(kMode) = by_mode;
      sums += TransposeTimes(
          scores.leftCols(kMode + 1).array().colwise() * shares.segment(first, count), scores);
    };
    return SumOverRuns(samples, kMode + 1, kMode + 2, add);
  }

  // Laplace's Occam factor, with each unknown of the shape set to 0 where that is likelier. The
  // weakest goes first, and the others are then conditioned on it.
  void SetOccam(const Matrix& curvature) {
    Spread& spread = part_.spread;
    const std::optional<Cholesky> factor = Cholesky::Of(curvature);
    if (!factor) return;
    Matrix covariance = factor->Solve(Matrix::Identity(kMode + 1, kShapes)).topRows(kShapes);
    Vector means = spread.shape;
    const auto occam_of = [&](int j) { return 0.5 * std::log(covariance(j, j) / kShapeVariance); };
    const auto worth_of = [&](int j) {
      return 0.5 * means[j] * means[j] / covariance(j, j) + occam_of(j);
    };
    std::vector<int> open(kShapes);
    std::iota(open.begin(), open.end(), 0);
    spread.occam = spread.log_prior;
    bool shaped = false;
    bool fans = false;
    while (!open.empty()) {
      const auto weakest = std::min_element(
          open.begin(), open.end(), [&](int a, int b) { return worth_of(a) < worth_of(b); });
      const int j = *weakest;
      open.erase(weakest);
      const double worth = worth_of(j);
      const Vector column = covariance.col(j) / covariance(j, j);
      spread.occam += occam_of(j) + std::log((1 + std::exp(std::min(-worth, 50.0))) / 2);
      fans = fans || (worth > 0 && j >= kDensityShapes);
      shaped = shaped || worth > 0;
      if (worth <= 0) means -= column * means[j];
      covariance -= column * column.transpose() * covariance(j, j);
    }
    spread.trait.worth = 0;
    if (shaped) Describe();
    if (fans) spread.occam -= std::log1p(CountFeatures(residuals_.observed.samples.design()));
  }

  // Names whichever gains more over Gaussian noise, the fan or the density.
  void Describe() {
    Spread& spread = part_.spread;
    const FreeDensity density = DensityOf(spread);
    const double squares = Mean(residuals_.values.col(k_).array().square());
    spread.trait.worth = value_ + part_.mass / 2 * (1 + std::log(2 * std::numbers::pi * squares));
    // The peak of a Gaussian is 0.4 high, and lies at its mean.
    const double peak = std::exp(density.LogAt(Array::Zero(1))[0]) * density.Deviation();
    const double lean = std::abs(density.Mean()) / density.Deviation();
    spread.trait.name = 2 * fan_gain_ > spread.trait.worth ? "fanning"
                        : lean > 0.2 && peak > 0.35        ? "skewed"
                        : peak > 0.4                       ? "heavy_tailed"
                                                           : "light_tailed";
  }

  const Noise& noise_;
  const Residuals& residuals_;
  int k_;
  Holding& part_;
  Matrix moved_;         // The residuals, less a shift.
  double value_ = 0;     // The weighted log density and the log prior.
  double gain_ = 0;      // Of the last move.
  double fan_gain_ = 0;  // About what the fan adds to the log-likelihood.
  double width_ = 1;     // The usual factor of the fan.
};

class Flexible final : public AdditiveNoise {
 public:
  Family family() const override { return Family::kFlexible; }
  const char* name() const override { return "flexible"; }
  const Noise* freer() const override { return nullptr; }
  double resolution() const override { return 1e-4; }

  void LogDensities(const Run& run, const Spread& spread, Results logs) const override {
    const Scaled at(run, spread);
    logs = at.density.LogAt(at.density.Mean() + at.centered) - at.fan - std::log(at.scale);
  }

  void LogPeaks(const Run& run, const Spread& spread, Results logs) const override {
    const Scaled at(run, spread);
    logs = at.density.LogAt(Array::Zero(1))[0] - at.fan - std::log(at.scale);
  }

  void Differentiate(const Run& run, const Spread& spread, Results slopes,
                     Results curvatures) const override {
    const Scaled at(run, spread);
    Array pulls;
    at.density.LogAt(at.density.Mean() + at.centered, &pulls);
    slopes = spread.variance * pulls * at.inverses;
    curvatures = spread.variance * at.density.Information() * at.inverses.square();
    if (spread.knots.size() == 0 || spread.trait.feature) return;
    // A spread that follows the mean tells of it too.
    const Array growth =
        Times(FanCurves(at.covariate, spread.knots, true), spread.shape.tail(kFanCurves)).array() *
        at.unbound;
    slopes += spread.variance * (pulls * at.centered - 1) * growth;
    curvatures += spread.variance * 2 * growth.square();
  }

  Spread First(double variance) const override {
    Spread spread{variance, Vector::Zero(kShapes)};
    Confine(0, spread);
    return spread;
  }

  void Confine(double least_variance, Spread& spread) const override {
    AdditiveNoise::Confine(least_variance, spread);
    spread.shape.head(4) = FreeDensity::Confined(spread.shape.head(4));
    spread.log_prior = -spread.shape.squaredNorm() / (2 * kShapeVariance);
  }

  void Refit(const Residuals& residuals, std::vector<Holding>& parts) const override {
    ForEachTask(residuals.observed.samples, std::ssize(parts), [&](int64_t k) {
      ShapeFit(*this, residuals, static_cast<int>(k), parts[k]).Improve();
    });
  }

  int CountUnknowns(int components) const override { return components * (1 + kShapes); }

  void Export(const Spread& spread, const Frame& frame, Component& component,
              Mixture& mixture) const override {
    AdditiveNoise::Export(spread, frame, component, mixture);
    const Vector& shape = spread.shape;
    NoiseShape& own = component.noise_shape.emplace(
        NoiseShape{shape[0], shape[1], 2 * std::exp(shape[2]), 2 * std::exp(shape[3])});
    if (spread.knots.size() == 0) return;
    const Frame unit = spread.trait.feature ? Frame() : frame;
    const Array ends = unit.center + unit.scale * spread.knots.array();
    own.fan = {.feature = spread.trait.feature,
               .low = ends[kLowEnd],
               .middle = ends[kMiddle],
               .high = ends[kHighEnd],
               .unit = unit.scale * spread.knots[kFanUnit],
               .coefficients = {shape[4], shape[5], shape[6], shape[7]},
               .least_sd = frame.scale * spread.knots[kLeastDeviation],
               .constant = spread.knots[kFanConstant]};
  }

  std::optional<Spread> Import(const Mixture& mixture, const Component& component,
                               const Frame& frame) const override {
    std::optional<Spread> spread = AdditiveNoise::Import(mixture, component, frame);
    if (!spread || !component.noise_shape) return spread;
    const NoiseShape& own = *component.noise_shape;
    spread->shape.head(4) << own.skew, own.tail, std::log(own.left_power / 2),
        std::log(own.right_power / 2);
    Confine(0, *spread);
    if (!own.fan) return spread;
    const NoiseFan& fan = *own.fan;
    const Frame unit = fan.feature ? Frame() : frame;
    spread->trait.feature = fan.feature;
    spread->shape.tail(kFanCurves) = Eigen::Vector4d(fan.coefficients.data());
    spread->knots.resize(kFanKnots);
    spread->knots << (Eigen::Array3d(fan.low, fan.middle, fan.high) - unit.center) / unit.scale,
        fan.unit / unit.scale, fan.least_sd / frame.scale, fan.constant;
    return spread;
  }

  Array Fan(const Samples& samples, const Array& predictors, const Spread& spread) const override {
    return Exponentials(2 * Scaled(samples, 0, predictors, spread).fan);
  }

  double Draw(double z, double, const Spread& spread, double, Random& random) const override {
    const FreeDensity density = DensityOf(spread);
    return z + std::sqrt(spread.variance) * (density.Draw(random) - density.Mean()) /
                   density.Deviation();
  }
};

}  // namespace

const Noise& FlexibleNoise() {
  static const auto* const kNoise = new Flexible;
  return *kNoise;
}

}  // namespace mixsense
