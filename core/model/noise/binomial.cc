// y successes in n trials, whose mean chance is p = 1 / (1 + exp(-z)).
#include "absl/strings/str_cat.h"
#include "core/algebra/special.h"
#include "core/model/noise/counts.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

// log p(y) = log C(n, y) + y z - n log(1 + exp(z))
class Binomial : public CountNoise {
 public:
  Family family() const override { return Family::kBinomial; }
  const char* name() const override { return "binomial"; }
  const Noise* freer() const override { return &BetaBinomialNoise(); }
  bool takes_trials() const final { return true; }

  std::optional<std::string> FaultOf(double y, double trials, double) const final {
    if (y >= 0 && y <= trials && y == std::floor(y)) return std::nullopt;
    return absl::StrCat("y is ", y, ", but the family ", name(),
                        trials == 1
                            ? " takes 0 or 1. For successes out of more, give the trials too."
                            : absl::StrCat(" takes a whole number from 0 to the sample's ", trials,
                                           " trials. Correct one of the two."));
  }

  void Observe(Observed& observed) const final {
    const Array y = Responses(observed.samples);
    const Array n = ValuesOf(observed.samples, &SampleBlock::trials, 1);
    observed.targets = Logarithms((y + 0.5) / (n - y + 0.5));
    observed.terms.resize(y.size(), kTermCount);
    observed.terms << observed.targets.array(), y, n,
        LogGammas(n + 1) - LogGammas(y + 1) - LogGammas(n - y + 1);
  }

  void LogDensities(const Run& run, const Spread&, Results logs) const override {
    const auto z = run.term(kOrigin) - run.residuals;
    logs = run.term(kConstant) + run.term(kSuccesses) * z -
           run.term(kTrials) * (z.max(0.0) + Logarithms(1 + Exponentials(-z.abs())));
  }

  void LogPeaks(const Run& run, const Spread& spread, Results logs) const final {
    const auto y = run.term(kSuccesses);
    const Array best =
        run.term(kOrigin) - Logarithms(y.max(1e-12) / (run.term(kTrials) - y).max(1e-12));
    LogDensities({run.observed, run.first, best}, spread, logs);
  }

  void Differentiate(const Run& run, const Spread&, Results slopes,
                     Results curvatures) const override {
    const auto z = run.term(kOrigin) - run.residuals;
    slopes = Exponentials(-z.abs());
    slopes /= 1 + slopes;  // The chance of the rarer outcome.
    curvatures = run.term(kTrials) * slopes * (1 - slopes);
    slopes = run.term(kSuccesses) - run.term(kTrials) * (z > 0).select(1 - slopes, slopes);
  }

  ResponseMoments MomentsAt(double z, double trials, const Spread&) const override {
    const double chance = 1 / (1 + std::exp(-z));
    return {chance, chance * (1 - chance) / std::max(trials, 1.0), chance * (1 - chance)};
  }

  Array Misses(const Run& run) const final {
    Array slopes(run.count());
    Array curvatures(run.count());
    Binomial::Differentiate(run, {}, slopes, curvatures);
    return slopes;
  }

  double Draw(double z, double trials, const Spread&, double, Random& random) const override {
    const double chance = 1 / (1 + std::exp(-z));
    double successes = 0;
    for (int64_t trial = 0; trial < std::lround(trials); ++trial)
      successes += random.Uniform() < chance ? 1 : 0;
    return successes;
  }

 protected:
  enum { kOrigin, kSuccesses, kTrials, kConstant, kTermCount };
};

// Each sample has its own chance, from a beta distribution with a = d p and b = d (1 - p):
//   p(y) = C(n, y) Beta(y + a, n - y + b) / Beta(a, b)
class BetaBinomial final : public Dispersed<Binomial> {
 public:
  Family family() const override { return Family::kBetaBinomial; }
  const char* name() const override { return "betabinomial"; }

  void LogDensities(const Run& run, const Spread& spread, Results logs) const override {
    const double d = Dispersion(spread);
    const auto [a, b] = Shapes(run, d);
    const auto y = run.term(kSuccesses);
    const auto n = run.term(kTrials);
    logs = run.term(kConstant) + (LogGammas(y + a) - LogGammas(a)) +
           (LogGammas(n - y + b) - LogGammas(b)) - (LogGammas(n + d) - LogGamma(d));
  }

  // The curvature leaves out a term whose mean is 0.
  void Differentiate(const Run& run, const Spread& spread, Results slopes,
                     Results curvatures) const override {
    const auto [a, b] = Shapes(run, Dispersion(spread));
    const Array a_after = a + run.term(kSuccesses);
    const Array b_after = b + (run.term(kTrials) - run.term(kSuccesses));
    const Array pace = a * b / Dispersion(spread);  // Of a in z.
    slopes = pace * ((Digammas(a_after) - Digammas(a)) - (Digammas(b_after) - Digammas(b)));
    curvatures =
        pace.square() * ((Trigammas(a) - Trigammas(a_after)) + (Trigammas(b) - Trigammas(b_after)));
  }

  ResponseMoments MomentsAt(double z, double trials, const Spread& spread) const override {
    ResponseMoments moments = Binomial::MomentsAt(z, trials, spread);
    moments.variance *= 1 + std::max(trials - 1, 0.0) / (Dispersion(spread) + 1);
    return moments;
  }

  double Draw(double z, double trials, const Spread& spread, double normal,
              Random& random) const override {
    const double log_a = random.LogOfGamma(Dispersion(spread) / (1 + std::exp(-z)));
    const double log_b = random.LogOfGamma(Dispersion(spread) / (1 + std::exp(z)));
    return Binomial::Draw(log_a - log_b, trials, spread, normal, random);
  }

 private:
  static std::pair<Array, Array> Shapes(const Run& run, double dispersion) {
    const Array odds = Exponentials((run.term(kOrigin) - run.residuals).min(50.0).max(-50.0));
    return {dispersion * odds / (1 + odds), dispersion / (1 + odds)};
  }
};

}  // namespace

const Noise& BinomialNoise() {
  static const auto* const kNoise = new Binomial;
  return *kNoise;
}

const Noise& BetaBinomialNoise() {
  static const auto* const kNoise = new BetaBinomial;
  return *kNoise;
}

}  // namespace mixsense
