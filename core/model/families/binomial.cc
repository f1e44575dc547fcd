// y successes in n trials: log p = log C(n, y) + y z - n log(1 + exp(z)).
#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/model/density.h"

namespace mixsense {
namespace {

class Binomial final : public Density {
 public:
  const char* name() const override { return "binomial"; }
  bool has_noise_level() const override { return false; }

  std::optional<std::string> FaultOf(double y, double trials) const override {
    if (y >= 0 && y <= trials && y == std::floor(y)) return std::nullopt;
    if (trials == 1) return "takes 0 or 1. For successes out of more, give the trials too.";
    return absl::StrCat("takes a whole number from 0 to the sample's ", trials,
                        " trials. Correct one of the two.");
  }

  double Origin(double y, double trials) const override {
    return std::log((y + 0.5) / (trials - y + 0.5));
  }

  Eigen::ArrayXXd TermsOf(const Array& y, const Array& trials) const override {
    Eigen::ArrayXXd terms(y.size(), kTermCount);
    for (Eigen::Index i = 0; i < y.size(); ++i) {
      const double n = trials[i];
      const double failures = n - y[i];
      double best = 0;
      double ways = 0;
      if (y[i] > 0 && failures > 0) {
        best = y[i] * std::log(y[i] / n) + failures * std::log(failures / n);
        ways = LogGamma(n + 1) - LogGamma(y[i] + 1) - LogGamma(failures + 1);
      }
      terms.row(i) << ways + best, best, Origin(y[i], n), y[i], n;
    }
    return terms;
  }

  void Deviance(Terms terms, Values residuals, Spread, Results deviances) const override {
    const auto z = terms.col(kOrigin) - residuals;
    deviances = -z.abs();
    Exponentiate(deviances.data(), deviances.size());
    deviances += 1;
    TakeLogarithms(deviances.data(), deviances.size());
    deviances = 2 * (terms.col(kBest) - terms.col(kSuccesses) * z +
                     terms.col(kTrials) * (z.max(0.0) + deviances));
  }

  void Differentiate(Terms terms, Values residuals, Spread, Results slopes,
                     Results curvatures) const override {
    const auto z = terms.col(kOrigin) - residuals;
    slopes = -z.abs();
    Exponentiate(slopes.data(), slopes.size());
    slopes /= 1 + slopes;  // The chance of the rarer outcome.
    curvatures = terms.col(kTrials) * slopes * (1 - slopes);
    slopes = terms.col(kSuccesses) - terms.col(kTrials) * (z > 0).select(1 - slopes, slopes);
  }

  ResponseMoments MomentsAt(double z, double trials, Spread) const override {
    const double chance = 1 / (1 + std::exp(-z));
    return {chance, chance * (1 - chance) / std::max(trials, 1.0), chance * (1 - chance)};
  }

  double Draw(double z, double trials, Spread spread, double, Random& random) const override {
    const double chance = MomentsAt(z, trials, spread).mean;
    double successes = 0;
    for (int64_t trial = 0; trial < std::lround(trials); ++trial)
      successes += random.Uniform() < chance ? 1 : 0;
    return successes;
  }

 private:
  // kBest is the highest value of the terms in z.
  enum { kConstant, kBest, kOrigin, kSuccesses, kTrials, kTermCount };
};

}  // namespace

const Density& BinomialDensity() {
  static const auto* const kDensity = new Binomial;
  return *kDensity;
}

}  // namespace mixsense
