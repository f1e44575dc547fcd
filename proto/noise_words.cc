#include "proto/noise_words.h"

#include <cmath>
#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/model/noise/noise.h"

namespace mixsense {
namespace {

// Different parameters can give nearly one shape, so the words go by the quantiles q of some draws.
constexpr int kDraws = 8192;
// (q95 + q5 - 2 q50) / (q95 - q5) is 0 for a Gaussian, and 0.56 for an exponential.
constexpr double kSkewed = 0.1;
// (q99 - q1) / (q75 - q25) is 2 for a uniform, 3.4 for a Gaussian, and 4.6 for Student's t of 5.
constexpr double kLightTailed = 2.9;
constexpr double kHeavyTailed = 4.4;
// The widest standard deviation over the narrowest, among the covariate's usual values.
constexpr double kFanning = 1.4;

void AddDensityWords(const Noise& noise, Spread spread, std::vector<std::string>& words) {
  spread.variance = 1;
  Random random(0);
  Vector draws(kDraws);
  for (double& draw : draws) draw = noise.Draw(0, 1, spread, random.Normal(1, 1)(0, 0), random);
  const auto q = [&](double percent) { return Quantile(draws, percent / 100); };
  const double skew = (q(95) + q(5) - 2 * q(50)) / (q(95) - q(5));
  const double tails = (q(99) - q(1)) / (q(75) - q(25));
  if (std::abs(skew) > kSkewed) words.emplace_back(skew > 0 ? "skewed right" : "skewed left");
  if (tails < kLightTailed) words.emplace_back("light-tailed");
  if (tails > kHeavyTailed) words.emplace_back("heavy-tailed");
}

void AddFanWords(const Noise& noise, Spread spread, const NoiseFan& fan, const v1::Dataset& dataset,
                 std::vector<std::string>& words) {
  // The curves are steep at the ends and in the middle, where few samples lie.
  const Array steps = Array::LinSpaced(4, -0.75, 0.75);
  const Array places = fan.middle + (steps < 0).select(steps * (fan.middle - fan.low),
                                                       steps * (fan.high - fan.middle));
  spread.trait.feature.reset();  // So that the places stand for the covariate.
  const Array widths = noise.Fan(Samples(), places, spread).sqrt();
  if (!(widths.maxCoeff() > kFanning * widths.minCoeff())) return;
  std::string name = "the mean";
  if (fan.feature) {
    name = *fan.feature < dataset.feature_names_size()
               ? dataset.feature_names(static_cast<int>(*fan.feature))
               : absl::StrCat("A[", *fan.feature, "]");
  }
  const Array rises = widths.tail(3) - widths.head(3);
  if ((rises >= 0).all() || (rises <= 0).all()) {
    words.push_back(absl::StrCat(rises.sum() > 0 ? "wider" : "narrower", " as ", name, " rises"));
  } else {
    words.push_back("its width varies with " + name);
  }
}

std::string DescribeNoiseShape(const Mixture& mixture, const Component& component,
                               const v1::Dataset& dataset) {
  if (!component.noise_shape) return "";
  const Noise& noise = NoiseOf(mixture.family);
  const std::optional<Spread> spread = noise.Import(mixture, component, {});
  if (!spread) return "";
  std::vector<std::string> words;
  AddDensityWords(noise, *spread, words);
  if (component.noise_shape->fan)
    AddFanWords(noise, *spread, *component.noise_shape->fan, dataset, words);
  return words.empty() ? "near Gaussian" : absl::StrJoin(words, ", ");
}

}  // namespace

std::vector<std::string> DescribeNoiseShapes(const Mixture& mixture, const v1::Dataset& dataset) {
  std::vector<std::string> texts;
  texts.reserve(mixture.components.size());
  for (const Component& component : mixture.components)
    texts.push_back(DescribeNoiseShape(mixture, component, dataset));
  return texts;
}

}  // namespace mixsense
