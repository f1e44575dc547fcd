#include "core/model/noise/additive.h"

#include <algorithm>
#include <utility>

#include "core/model/prior.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

void FindTies(const Samples& samples, Frame& frame) {
  const Samples some = samples.Spread(8192);  // A subsample shows any ties that matter.
  const Vector responses = Responses(some);
  const Vector counts = ValuesOf(some, &SampleBlock::counts, 1);
  std::vector<std::pair<double, double>> sorted(responses.size());
  for (Eigen::Index i = 0; i < responses.size(); ++i) sorted[i] = {responses[i], counts[i]};
  std::sort(sorted.begin(), sorted.end());
  std::vector<double> gaps;
  double run = 0;
  double longest = 0;
  for (size_t i = 0; i < sorted.size(); ++i) {
    if (i > 0 && sorted[i].first > sorted[i - 1].first) {
      gaps.push_back(sorted[i].first - sorted[i - 1].first);
      run = 0;
    }
    run += sorted[i].second;
    if (run > longest) frame.commonest = sorted[i].first;
    longest = std::max(longest, run);
  }
  const double total = counts.sum();
  if (longest > std::max(4.0, 0.02 * total)) frame.tied_share = longest / total;
  // The sparse tails have wider gaps, and a few values may lie off the grid.
  if (!gaps.empty() && static_cast<double>(gaps.size() + 1) < 0.9 * total)
    frame.grid = Quantile(Vector::Map(gaps.data(), std::ssize(gaps)), 0.25) / frame.scale;
}

// Counts vary at least as much as Poisson's do. Far from 0 they are as good as Gaussian.
std::optional<Family> Resemblance(const Array& y) {
  if (!(y == y.round()).all() || y.minCoeff() < 0) return std::nullopt;
  if (y.minCoeff() == 0 && y.maxCoeff() == 1) return Family::kBinomial;
  const double mean = y.mean();
  const bool counts =
      y.minCoeff() < std::min(mean / 2, 20.0) && (y - mean).square().mean() > 0.7 * mean;
  return counts ? std::optional(Family::kPoisson) : std::nullopt;
}

}  // namespace

void AdditiveNoise::Observe(Observed& observed) const {
  observed.targets = Responses(observed.samples);
}

// The scale is a Gaussian's standard deviation, read from the middle four fifths so that outliers
// do not inflate it.
Frame AdditiveNoise::FrameOf(const Samples& samples, bool intercept) const {
  const Vector responses = Responses(samples);
  Array targets = responses - ValuesOf(samples, &SampleBlock::offsets, 0);
  Frame frame{.center = intercept ? Quantile(targets, 0.5) : 0,
              .resembles = Resemblance(responses)};
  targets = (targets - frame.center).abs();
  double scale = Quantile(targets, 0.8) / 1.2816;
  if (const double tied = (targets == 0).cast<double>().mean(); scale == 0)
    scale = Quantile(targets, (1 + tied) / 2) * std::sqrt(1 - tied);
  if (scale == 0) scale = std::abs(frame.center);
  frame.scale = scale > 0 ? scale : 1;
  FindTies(samples, frame);
  return frame;
}

void AdditiveNoise::Confine(double least_variance, Spread& spread) const {
  spread.variance = std::max(spread.variance, least_variance);
}

Spread AdditiveNoise::Widened(Spread spread, double change) const {
  spread.variance *= std::exp(2 * change);
  return spread;
}

double AdditiveNoise::Occam(std::vector<Holding>& parts) const {
  Vector freedoms(parts.size());
  Vector variances(parts.size());
  double occam = 0;
  for (Eigen::Index k = 0; k < freedoms.size(); ++k) {
    Holding& part = parts[k];
    const double fitted = part.spread.variance;
    const double squares = std::min(part.mean_square, fitted);
    freedoms[k] = std::max(part.mass - part.unknowns, 0.1 * part.mass);
    variances[k] = part.spread.variance = std::max(fitted, squares * part.mass / freedoms[k]);
    occam += part.spread.occam +
             part.mass / 2 *
                 (std::log(fitted / variances[k]) + squares * (1 / fitted - 1 / variances[k]));
  }
  return occam + VarianceOccam(freedoms, variances);
}

void AdditiveNoise::Export(const Spread& spread, const Frame& frame, Component& component,
                           Mixture&) const {
  component.noise_sd = frame.scale * std::sqrt(spread.variance);
}

std::optional<Spread> AdditiveNoise::Import(const Mixture&, const Component& component,
                                            const Frame& frame) const {
  if (!component.noise_sd) return std::nullopt;
  return First(std::pow(*component.noise_sd / frame.scale, 2));
}

}  // namespace mixsense
