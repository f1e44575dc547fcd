#include "core/model/noise/noise.h"

#include <gtest/gtest.h>

#include <cmath>
#include <string>
#include <vector>

#include "core/model/noise/free_density.h"

namespace mixsense {
namespace {

constexpr double kTrials = 7;
constexpr double kFeature = 0.4;

// A noise, with its unknowns as a user sees them.
struct NoiseCase {
  std::string name;
  Family family;
  std::optional<NoiseShape> shape = std::nullopt;

  Spread SpreadIn(const Frame& frame) const {
    Mixture mixture;
    mixture.degrees_of_freedom = 9;
    Component component;
    component.noise_sd = 0.8;
    component.dispersion = 3;
    component.noise_shape = shape;
    return NoiseOf(family).Import(mixture, component, frame).value();
  }
};

void PrintTo(const NoiseCase& each, std::ostream* out) { *out << each.name; }

NoiseShape FannedShape(std::optional<int64_t> feature) {
  return {0.3, 0.05, 1.8, 2.5, NoiseFan{feature, -4, 0.5, 4, 2, {0.3, 0.1, -0.1, 0.05}, 0.01, 0.1}};
}

// Samples with one feature and these responses.
Observed ObservedOf(const Noise& noise, const Array& y, double trials) {
  return {Samples::Own(Design{.shape = {1, 1}}, std::vector<double>(y.size(), kFeature),
                       {y.begin(), y.end()})
              .With({.trials = std::vector<double>(noise.takes_trials() ? y.size() : 0, trials)}),
          noise};
}

Array LogDensitiesAt(const Noise& noise, const Spread& spread, const Array& y, double z,
                     double trials = kTrials) {
  const Observed observed = ObservedOf(noise, y, trials);
  const Array residuals = observed.targets.array() - z;
  Array logs(y.size());
  noise.LogDensities({observed, 0, residuals}, spread, logs);
  return logs;
}

Array DrawsAt(const Noise& noise, const Spread& spread, double z, int count) {
  Random random(21);
  Array draws = random.Normal(count, 1).array();
  for (double& draw : draws) draw = noise.Draw(z, kTrials, spread, draw, random);
  return draws;
}

// The unknowns that rounds of Refit find in responses whose linear predictor is z.
Mixture Refitted(const Noise& noise, const Array& y, double z) {
  const Observed observed = ObservedOf(noise, y, kTrials);
  const Vector ones = Vector::Ones(y.size());
  const Matrix shares = ones;
  const Matrix values = observed.targets.array() - z;
  std::vector<Holding> parts = {{noise.First(1), ones.sum(), values.squaredNorm() / ones.sum()}};
  for (int round = 0; round < 30; ++round)
    noise.Refit({.observed = observed,
                 .weights = ones,
                 .responsibilities = shares,
                 .values = values,
                 .has_intercept = false},
                parts);
  Mixture mixture;
  noise.Export(parts[0].spread, {}, mixture.components.emplace_back(), mixture);
  return mixture;
}

class EachNoise : public testing::TestWithParam<NoiseCase> {
 protected:
  const Noise& noise_ = NoiseOf(GetParam().family);
  const Spread spread_ = GetParam().SpreadIn({});
  const double per_response_ = noise_.takes_trials() ? kTrials : 1;
};

TEST_P(EachNoise, AddsUpToOneAndHasItsStatedMoments) {
  const double z = 0.8;
  const bool whole = !HasNoiseLevel(noise_.family());
  const int most = noise_.takes_trials() ? static_cast<int>(kTrials) : 100;
  const Array y = whole ? Array::LinSpaced(most + 1, 0, most) : Array::LinSpaced(40'001, -100, 100);
  const Array chances = LogDensitiesAt(noise_, spread_, y, z).exp() * (y[1] - y[0]);
  const ResponseMoments moments = noise_.MomentsAt(z, per_response_, spread_);
  const double fan =
      noise_.Fan(ObservedOf(noise_, y.head(1), kTrials).samples, Array::Constant(1, z), spread_)[0];
  EXPECT_NEAR(chances.sum(), 1, 1e-8);
  EXPECT_NEAR((chances * y / per_response_).sum(), moments.mean, 1e-7);
  EXPECT_NEAR((chances * (y / per_response_ - moments.mean).square()).sum(), fan * moments.variance,
              1e-6);
  EXPECT_NEAR((noise_.MomentsAt(z + 1e-6, per_response_, spread_).mean - moments.mean) / 1e-6,
              moments.slope, 1e-5);
}

TEST_P(EachNoise, HasTheSlopeOfFiniteDifferences) {
  const Array y = Eigen::Array3d(0, 2, kTrials);
  const Observed observed = ObservedOf(noise_, y, kTrials);
  for (const double z : {-3.0, 0.1, 2.5}) {
    const Array residuals = observed.targets.array() - z;
    Array slopes(3);
    Array curvatures(3);
    noise_.Differentiate({observed, 0, residuals}, spread_, slopes, curvatures);
    const Array change =
        LogDensitiesAt(noise_, spread_, y, z + 1e-5) - LogDensitiesAt(noise_, spread_, y, z - 1e-5);
    EXPECT_LT((slopes / spread_.variance - change / 2e-5).abs().maxCoeff(), 1e-6) << z;
    EXPECT_GT(curvatures.minCoeff(), 0) << z;
  }
}

TEST_P(EachNoise, DrawsHaveItsStatedMoments) {
  const Array draws = DrawsAt(noise_, spread_, 0.8, 40'000) / per_response_;
  const ResponseMoments moments = noise_.MomentsAt(0.8, per_response_, spread_);
  EXPECT_NEAR(draws.mean(), moments.mean, 4 * std::sqrt(moments.variance / 40'000));
  EXPECT_NEAR((draws - moments.mean).square().mean() / moments.variance, 1, 0.04);
}

TEST_P(EachNoise, ImportsWhatItExports) {
  const Frame frame{.center = 3, .scale = HasNoiseLevel(noise_.family()) ? 20.0 : 1.0};
  const Spread spread = GetParam().SpreadIn(frame);
  Mixture mixture;
  Component component;
  noise_.Export(spread, frame, component, mixture);
  EXPECT_NEAR(component.noise_sd.value_or(0), HasNoiseLevel(noise_.family()) ? 0.8 : 0, 1e-12);
  const Spread again = noise_.Import(mixture, component, frame).value();
  EXPECT_NEAR(again.variance, spread.variance, 1e-12);
  ASSERT_EQ(again.shape.size(), spread.shape.size());
  ASSERT_EQ(again.knots.size(), spread.knots.size());
  EXPECT_LT((again.shape - spread.shape).norm() + (again.knots - spread.knots).norm(), 1e-12);
  EXPECT_EQ(again.trait.feature, spread.trait.feature);
}

INSTANTIATE_TEST_SUITE_P(
    Noise, EachNoise,
    testing::Values(NoiseCase{"gaussian", Family::kGaussian},
                    NoiseCase{"student", Family::kStudent},
                    NoiseCase{"binomial", Family::kBinomial},
                    NoiseCase{"poisson", Family::kPoisson},
                    NoiseCase{"negbin", Family::kNegativeBinomial},
                    NoiseCase{"betabinomial", Family::kBetaBinomial},
                    NoiseCase{"flexible", Family::kFlexible, NoiseShape{0.3, 0.05, 1.8, 2.5}},
                    NoiseCase{"fan_of_a_feature", Family::kFlexible, FannedShape(0)},
                    NoiseCase{"fan_of_the_mean", Family::kFlexible, FannedShape(std::nullopt)}),
    testing::PrintToStringParamName());

Mixture RefittedToOwnDraws(Family family) {
  const Noise& noise = NoiseOf(family);
  return Refitted(noise, DrawsAt(noise, NoiseCase{"", family}.SpreadIn({}), 0.8, 20'000), 0.8);
}

TEST(Noise, RefitRecoversTheLevelOfGaussianNoise) {
  EXPECT_NEAR(RefittedToOwnDraws(Family::kGaussian).components[0].noise_sd.value(), 0.8, 0.015);
}

TEST(Noise, RefitRecoversTheScaleAndFreedomsOfStudentNoise) {
  const Mixture found = RefittedToOwnDraws(Family::kStudent);
  EXPECT_NEAR(found.components[0].noise_sd.value(), 0.8, 0.025);
  EXPECT_NEAR(found.degrees_of_freedom, 9, 1.5);
}

TEST(Noise, RefitRecoversTheDispersionOfCounts) {
  for (const Family family : {Family::kNegativeBinomial, Family::kBetaBinomial})
    EXPECT_NEAR(RefittedToOwnDraws(family).components[0].dispersion.value(), 3, 0.2);
}

TEST(Noise, RefitRecoversTheLevelAndSkewOfFlexibleNoise) {
  const Noise& noise = NoiseOf(Family::kFlexible);
  const Spread truth = NoiseCase{"", Family::kFlexible, NoiseShape{0.5}}.SpreadIn({});
  const Component found = Refitted(noise, DrawsAt(noise, truth, 0, 20'000), 0).components[0];
  EXPECT_NEAR(found.noise_sd.value(), 0.8, 0.02);
  EXPECT_NEAR(found.noise_shape.value().skew, 0.5, 0.1);
}

double LogChanceOfCount(Family family, double y, double z, double dispersion, double trials = 1) {
  Component component;
  component.dispersion = dispersion;
  const Noise& noise = NoiseOf(family);
  return LogDensitiesAt(noise, noise.Import({}, component, {}).value(), Array::Constant(1, y), z,
                        trials)[0];
}

// scipy.stats.nbinom.logpmf(y, d, d / (d + mean))
TEST(Noise, NegativeBinomialHasTheValuesOfScipy) {
  const auto at = [](double y, double mean, double d) {
    return LogChanceOfCount(Family::kNegativeBinomial, y, std::log(mean), d);
  };
  EXPECT_NEAR(at(0, 2.5, 0.7), -1.063878027621, 1e-9);
  EXPECT_NEAR(at(3, 2.5, 0.7), -2.429012650510, 1e-9);
  EXPECT_NEAR(at(40, 12, 5), -8.232567324588, 1e-9);
  EXPECT_NEAR(at(1000, 900, 1e4), -9.323751815339, 1e-8);
}

// scipy.stats.betabinom.logpmf(y, n, d p, d (1 - p))
TEST(Noise, BetaBinomialHasTheValuesOfScipy) {
  const auto at = [](double y, double n, double p, double d) {
    return LogChanceOfCount(Family::kBetaBinomial, y, std::log(p / (1 - p)), d, n);
  };
  EXPECT_NEAR(at(0, 7, 0.3, 2), -1.143105012078, 1e-9);
  EXPECT_NEAR(at(7, 7, 0.3, 2), -3.273087056507, 1e-9);
  EXPECT_NEAR(at(12, 40, 0.6, 15), -4.687220165735, 1e-9);
  EXPECT_NEAR(at(480, 1000, 0.5, 1e4), -4.454255673177, 1e-8);
}

TEST(FreeDensity, AddsUpToOneAndHasTheDerivativesOfFiniteDifferences) {
  const Eigen::Vector4d parameters(0.4, 0.1, -0.3, 0.8);
  const FreeDensity density(parameters);
  const Array grid = Array::LinSpaced(400'001, -200, 200);
  EXPECT_NEAR(density.LogAt(grid).exp().sum() * 1e-3, 1, 1e-5);

  const Array points = Eigen::Array4d(-3, -0.2, 0.7, 4);
  Array pulls;
  Matrix derivatives(4, 4);
  density.LogAt(points, &pulls, &derivatives);
  for (int j = 0; j < FreeDensity::kParameterCount; ++j) {
    const Vector step = 1e-6 * Vector::Unit(4, j);
    const Array change =
        FreeDensity{parameters + step}.LogAt(points) - FreeDensity{parameters - step}.LogAt(points);
    EXPECT_LT((change / 2e-6 - derivatives.col(j).array()).abs().maxCoeff(), 1e-4) << j;
  }
}

}  // namespace
}  // namespace mixsense
