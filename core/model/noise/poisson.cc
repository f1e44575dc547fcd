// Counts without a limit, whose mean is m = exp(z).
#include "absl/strings/str_cat.h"
#include "core/algebra/special.h"
#include "core/model/noise/counts.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

// No count or exposure is as large as exp of this.
constexpr double kLargestLogMean = 50;

// log p = y z - m - log y!
class Poisson : public CountNoise {
 public:
  Family family() const override { return Family::kPoisson; }
  const char* name() const override { return "poisson"; }
  const Noise* freer() const override { return &NegativeBinomialNoise(); }

  std::optional<std::string> FaultOf(double y, double, double offset) const final {
    if (offset > kLargestLogMean) {
      return absl::StrCat("the offset is ", offset, ", but the family ", name(),
                          " multiplies the mean by exp(offset). If this is an exposure, take its "
                          "log, and give that as the offset.");
    }
    if (y >= 0 && y == std::floor(y)) return std::nullopt;
    return absl::StrCat("y is ", y, ", but the family ", name(),
                        " takes a whole number, 0 or more. For a rate, give the count, with the "
                        "log of its exposure as the offset.");
  }

  void Observe(Observed& observed) const final {
    const Array y = Responses(observed.samples);
    observed.targets = Logarithms(y + 0.5);
    observed.terms.resize(y.size(), kTermCount);
    observed.terms << observed.targets.array(), y, -LogGammas(y + 1);
  }

  void LogDensities(const Run& run, const Spread&, Results logs) const override {
    logs = run.term(kConstant) + run.term(kCount) * Predictors(run) - Means(run);
  }

  void LogPeaks(const Run& run, const Spread& spread, Results logs) const final {
    const Array best = run.term(kOrigin) - Logarithms(run.term(kCount).max(1e-30));
    LogDensities({run.observed, run.first, best}, spread, logs);
  }

  void Differentiate(const Run& run, const Spread&, Results slopes,
                     Results curvatures) const override {
    curvatures = Means(run);
    slopes = run.term(kCount) - curvatures;
  }

  ResponseMoments MomentsAt(double z, double, const Spread&) const override {
    const double mean = std::exp(std::min(z, kLargestLogMean));
    return {mean, mean, mean};
  }

  Array Misses(const Run& run) const final { return run.term(kCount) - Means(run); }

  // Counts the arrivals of a unit-rate process. Beyond a mean of 10,000 the skew is below 0.01, and
  // a rounded Gaussian stands in.
  double Draw(double z, double, const Spread&, double normal, Random& random) const override {
    double time = std::exp(std::min(z, kLargestLogMean));
    if (time > 1e4) return std::round(time + std::sqrt(time) * normal);
    double arrivals = 0;
    while ((time += std::log1p(-random.Uniform())) > 0) ++arrivals;
    return arrivals;
  }

 protected:
  enum { kOrigin, kCount, kConstant, kTermCount };

  static Array Predictors(const Run& run) {
    return (run.term(kOrigin) - run.residuals).min(kLargestLogMean);
  }
  static Array Means(const Run& run) { return Exponentials(Predictors(run)); }
};

// Poisson counts whose mean is m times a gamma number, so that their variance is m + m^2 / d:
//   log p = log Gamma(y + d) - log Gamma(d) - log y! + y (z - log d) - (y + d) log(1 + m / d)
class NegativeBinomial final : public Dispersed<Poisson> {
 public:
  Family family() const override { return Family::kNegativeBinomial; }
  const char* name() const override { return "negbin"; }

  void LogDensities(const Run& run, const Spread& spread, Results logs) const override {
    const double d = Dispersion(spread);
    const auto y = run.term(kCount);
    logs = run.term(kConstant) + (LogGammas(y + d) - LogGamma(d)) +
           y * (Predictors(run) - std::log(d)) - (y + d) * Logarithms(1 + Means(run) / d);
  }

  void Differentiate(const Run& run, const Spread& spread, Results slopes,
                     Results curvatures) const override {
    Poisson::Differentiate(run, spread, slopes, curvatures);
    slopes /= 1 + curvatures / Dispersion(spread);
    curvatures /= 1 + curvatures / Dispersion(spread);
  }

  ResponseMoments MomentsAt(double z, double trials, const Spread& spread) const override {
    ResponseMoments moments = Poisson::MomentsAt(z, trials, spread);
    moments.variance *= 1 + moments.mean / Dispersion(spread);
    return moments;
  }

  double Draw(double z, double trials, const Spread& spread, double normal,
              Random& random) const override {
    const double d = Dispersion(spread);
    return Poisson::Draw(z + random.LogOfGamma(d) - std::log(d), trials, spread, normal, random);
  }
};

}  // namespace

const Noise& PoissonNoise() {
  static const auto* const kNoise = new Poisson;
  return *kNoise;
}

const Noise& NegativeBinomialNoise() {
  static const auto* const kNoise = new NegativeBinomial;
  return *kNoise;
}

}  // namespace mixsense
