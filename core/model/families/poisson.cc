// A count y: log p = y z - exp(z) - log y!.
#include <algorithm>
#include <cmath>

#include "core/model/density.h"

namespace mixsense {
namespace {

// No count is as large as exp of this, and its square is still finite.
constexpr double kLargestLogMean = 100;

class Poisson final : public Density {
 public:
  const char* name() const override { return "poisson"; }
  bool has_noise_level() const override { return false; }

  std::optional<std::string> FaultOf(double y, double) const override {
    if (y >= 0 && y == std::floor(y)) return std::nullopt;
    return "takes a whole number, 0 or more. For a rate, give the count, with the log of its "
           "exposure as the offset.";
  }

  double Origin(double y, double) const override { return std::log(y + 0.5); }

  Eigen::ArrayXXd TermsOf(const Array& y, const Array&) const override {
    Eigen::ArrayXXd terms(y.size(), kTermCount);
    for (Eigen::Index i = 0; i < y.size(); ++i) {
      const double best = y[i] > 0 ? y[i] * (std::log(y[i]) - 1) : 0;
      terms.row(i) << best - LogGamma(y[i] + 1), best, Origin(y[i], 1), y[i];
    }
    return terms;
  }

  void Deviance(Terms terms, Values residuals, Spread, Results deviances) const override {
    const auto z = (terms.col(kOrigin) - residuals).min(kLargestLogMean);
    deviances = z;
    Exponentiate(deviances.data(), deviances.size());
    deviances = 2 * (terms.col(kBest) - terms.col(kCount) * z + deviances);
  }

  void Differentiate(Terms terms, Values residuals, Spread, Results slopes,
                     Results curvatures) const override {
    curvatures = (terms.col(kOrigin) - residuals).min(kLargestLogMean);
    Exponentiate(curvatures.data(), curvatures.size());
    slopes = terms.col(kCount) - curvatures;
  }

  ResponseMoments MomentsAt(double z, double, Spread) const override {
    const double mean = std::exp(std::min(z, kLargestLogMean));
    return {mean, mean, mean};
  }

  // Counts the arrivals of a unit-rate process. Beyond a mean of 10,000 the skew is below 0.01, and
  // a rounded Gaussian stands in.
  double Draw(double z, double trials, Spread spread, double normal,
              Random& random) const override {
    double time = MomentsAt(z, trials, spread).mean;
    if (time > 1e4) return std::round(time + std::sqrt(time) * normal);
    double arrivals = 0;
    while ((time += std::log1p(-random.Uniform())) > 0) ++arrivals;
    return arrivals;
  }

 private:
  // kBest is the highest value of the terms in z.
  enum { kConstant, kBest, kOrigin, kCount, kTermCount };
};

}  // namespace

const Density& PoissonDensity() {
  static const auto* const kDensity = new Poisson;
  return *kDensity;
}

}  // namespace mixsense
