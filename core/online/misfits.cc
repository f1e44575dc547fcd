#include "core/online/misfits.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/prediction.h"
#include "core/online/comparison.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The blind model is tested against a stream in which this share of the samples follows the mixture
// and the rest are blind. So it wins only where about half that share, or less, does.
constexpr double kFittingShare = 0.7;
// In nats, for each sample. Real data has long stretches that a model fits a little worse than
// their mean does.
constexpr double kAllowance = 0.05;
// In nats: the price of each end of a stretch, between two batches and within one. Where the model
// holds, chance pays both ends less than once in e^12 tries.
constexpr double kEndBetweenBatches = 6;
constexpr double kEndWithinBatch = 12;
// Of the responses' spread. A sample that is missed by less fits, however small the noise is.
constexpr double kLeastNoise = 0.02;
// A component that leaves less than this share of a stretch's variance has a hold on it.
constexpr double kMostVarianceLeft = 0.8;
// So that a few heavy samples make no stretch by themselves.
constexpr double kMostSay = 3;
// For each unknown of a row or column. Entries of one that had fewer samples may surprise.
constexpr double kSamplesToKnowALine = 4;

double MedianOf(Vector values) {
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

// Each sample by itself, without groups and gates.
Samples Singly(const Samples& samples) {
  std::vector<SampleBlock> blocks = samples.blocks();
  for (SampleBlock& block : blocks) {
    block.groups = nullptr;
    block.gates = nullptr;
    block.gate_count = 0;
  }
  return {samples.design(), std::move(blocks), std::make_shared<Samples>(samples)};
}

// Equal weights, since a batch may come from one rare component alone; and no outlier class.
Mixture Tolerant(Mixture mixture, const BlindModel& blind) {
  mixture.outliers.weight = 0;
  for (Component& component : mixture.components) {
    component.weight = 1.0 / std::ssize(mixture.components);
    component.gate.clear();
    component.gate_intercept = 0;
    if (component.noise_sd)
      component.noise_sd = std::hypot(*component.noise_sd, kLeastNoise * blind.spread);
  }
  return mixture;
}

// Its tails are heavy, so that it wins for responses that are far from everything.
absl::StatusOr<Classification> ClassifyBlindly(Family family, const BlindModel& blind,
                                               const Samples& samples) {
  constexpr double kTail = 0.05;
  constexpr double kTailShift = 2;
  Mixture mixture{.shape = {1, 1}, .components = {}, .outliers = {}};
  const auto add = [&](double weight, double intercept) {
    Component& component = mixture.components.emplace_back();
    component.left = component.right = Matrix::Zero(1, 1);
    component.weight = weight;
    component.intercept = intercept;
  };
  add(1 - 2 * kTail, blind.center);
  if (HasNoiseLevel(family)) {
    mixture.components[0].noise_sd = blind.spread;
    mixture.outliers = {2 * kTail, blind.center, blind.spread};
  } else {
    mixture.family = family;
    add(kTail, blind.center - kTailShift);
    add(kTail, blind.center + kTailShift);
  }
  const Samples blinded =
      Singly(samples).WithDesigns({.shape = mixture.shape}, std::vector<double>(samples.count()));
  return Classify(mixture, blinded);
}

// How much say each sample has, about 1 on average. Entries of rows and columns that the mixture
// hardly knows have none.
Vector Witnesses(const Mixture& mixture, const Samples& samples) {
  Vector witnesses = Observations(samples);
  if (witnesses.sum() > 0) witnesses = (witnesses / witnesses.mean()).cwiseMin(kMostSay);
  if (!IsSparse(samples.design())) return witnesses;
  const double enough = kSamplesToKnowALine * (mixture.components.front().rank() + 1);
  const auto is_known = [&](double index, int64_t length, const Vector& counts) {
    return index < length && (counts.size() == 0 || counts[static_cast<int64_t>(index)] >= enough);
  };
  ForEachBlock(samples, 0, samples.count(), samples.count(),
               [&](const SampleBlock& block, int64_t first) {
                 WithDesigns(block, [&](const auto* indices) {
                   for (int64_t i = 0; i < block.count; ++i) {
                     if (!is_known(indices[2 * i], mixture.shape.rows, mixture.row_counts) ||
                         !is_known(indices[2 * i + 1], mixture.shape.cols, mixture.col_counts)) {
                       witnesses[first + i] = 0;
                     }
                   }
                 });
               });
  return witnesses;
}

// The stretches whose scores, less the prices of their ends, have the highest sum (Viterbi).
std::vector<SampleRange> BestStretches(const Vector& scores, const Samples& samples, bool goes_on) {
  // For each sample: whether the best way to be outside, and inside, a stretch has just crossed
  // over.
  std::vector<std::array<bool, 2>> crossed(scores.size());
  double lead = goes_on ? kEndBetweenBatches : -kEndBetweenBatches;  // Of inside over outside.
  int64_t position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++position) {
      const double price = i == 0 ? kEndBetweenBatches : kEndWithinBatch;
      crossed[position] = {lead > price, lead < -price};
      lead = std::clamp(lead, -price, price) + scores[position];
    }
  }
  std::vector<SampleRange> stretches;
  for (bool inside = lead > kEndBetweenBatches; position-- > 0;) {
    if (inside && (stretches.empty() || stretches.back().begin != position + 1)) {
      stretches.push_back({position, position + 1});
    }
    if (inside) stretches.back().begin = position;
    inside ^= crossed[position][inside ? 1 : 0];
  }
  std::reverse(stretches.begin(), stretches.end());
  return stretches;
}

}  // namespace

BlindModel BlindModel::Of(Family family, const Samples& all) {
  const Samples counted = Counted(all);
  const Samples& samples = counted.count() > 0 ? counted : all;
  const Vector responses = Responses(samples);
  const Vector offsets = ValuesOf(samples, &SampleBlock::offsets, 0);
  if (family == Family::kBinomial) {
    const Vector observations = Observations(samples);
    const double successes = observations.dot(responses) + 0.5;
    const double failures =
        observations.dot(ValuesOf(samples, &SampleBlock::trials, 1)) + 1 - successes;
    return {.center = std::log(successes / failures) - offsets.mean()};
  }
  if (family == Family::kPoisson) {
    return {.center = MedianOf((responses.array() + 0.5).log() - offsets.array())};
  }
  constexpr double kSdPerMedianDeviation = 1.4826;
  const double center = MedianOf(responses - offsets);
  const Vector deviations = ((responses - offsets).array() - center).abs();
  // Where most responses are alike, the median deviation is 0.
  const double median = MedianOf(deviations);
  const double spread = median > 0 ? kSdPerMedianDeviation * median : deviations.mean();
  return {center, std::max(spread, double{std::numeric_limits<float>::min()})};
}

absl::StatusOr<std::vector<SampleRange>> FindMisfits(const Mixture& mixture,
                                                     const BlindModel& blind,
                                                     const Samples& samples, bool goes_on) {
  if (samples.count() == 0 || mixture.components.empty()) return std::vector<SampleRange>();
  ASSIGN_OR_RETURN(const Classification fitted,
                   Classify(Tolerant(mixture, blind), Singly(samples)));
  ASSIGN_OR_RETURN(const Classification of_blind, ClassifyBlindly(mixture.family, blind, samples));
  constexpr double kLargestExponent = 100;
  const Eigen::ArrayXd ratios =
      (fitted.log_likelihoods - of_blind.log_likelihoods).array().min(kLargestExponent).exp();
  const Vector witnesses = Witnesses(mixture, samples);
  const Vector scores =
      -(kFittingShare * ratios + (1 - kFittingShare)).log() * witnesses.array() - kAllowance;
  std::vector<SampleRange> stretches = BestStretches(scores, samples, goes_on);

  std::erase_if(stretches, [&](SampleRange stretch) {
    const auto say = witnesses.segment(stretch.begin, stretch.count()).array();
    const auto own = of_blind.residuals.col(0).segment(stretch.begin, stretch.count()).array();
    const auto left = fitted.residuals.middleRows(stretch.begin, stretch.count()).array();
    return (left.square().colwise() * say).colwise().sum().minCoeff() <
           kMostVarianceLeft * (say * (own - (say * own).sum() / say.sum()).square()).sum();
  });
  return stretches;
}

absl::StatusOr<bool> Explains(const Mixture& mixture, const Samples& samples) {
  ASSIGN_OR_RETURN(const double fitted, ReweightedLogLikelihood(mixture, samples));
  ASSIGN_OR_RETURN(
      const Classification of_blind,
      ClassifyBlindly(mixture.family, BlindModel::Of(mixture.family, samples), samples));
  // The blind model's heavy tails cost it up to the allowance on responses that have none.
  const double gain =
      fitted - (Observations(samples).array() * (of_blind.log_likelihoods.array() + kAllowance)).sum();
  return gain > GainByChance(CountUnknowns(mixture));
}

Finding MisfitFinding(std::vector<SampleRange> misfits) {
  int64_t count = 0;
  for (const SampleRange misfit : misfits) count += misfit.count();
  return {.code = "misfit_samples",
          .text = absl::StrCat(count, " samples that came together fit no component, so refreshes ",
                               "leave them out unless a search finds new components in them."),
          .samples = std::move(misfits)};
}

}  // namespace mixsense
