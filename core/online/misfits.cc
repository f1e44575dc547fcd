#include "core/online/misfits.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/assessment.h"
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
// They place the blind model to a few hundredths of its spread.
constexpr int64_t kUsualSamples = 4096;
// So that a few heavy samples make no stretch by themselves.
constexpr double kMostSay = 3;
// So that a stretch does not run on through samples that have no say.
constexpr double kLeastSay = 0.2;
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
    const double least = kLeastNoise * blind.spread;
    if (component.noise_sd) component.noise_sd = std::hypot(*component.noise_sd, least);
    if (component.noise_shape && component.noise_shape->fan) {
      NoiseFan& fan = *component.noise_shape->fan;
      fan.least_sd = std::max(fan.least_sd, least);
    }
  }
  return mixture;
}

// Its tails are heavy, so that it wins for responses that are far from everything. Counts have no
// noise level to hold its spread, so a grid of components does. They have the dispersion, if any,
// of the rival's heaviest component.
absl::StatusOr<Classification> ClassifyBlindly(const Mixture& rival, const BlindModel& blind,
                                               const Samples& samples) {
  constexpr double kTail = 0.1;
  constexpr int kGridSteps = 16;
  constexpr double kGridReach = 4;
  Mixture mixture{.shape = {1, 1}, .components = {}, .outliers = {}};
  const auto heaviest =
      std::max_element(rival.components.begin(), rival.components.end(),
                       [](const Component& a, const Component& b) { return a.weight < b.weight; });
  const auto add = [&](double weight, double intercept) {
    Component& component = mixture.components.emplace_back();
    component.left = component.right = Matrix::Zero(1, 1);
    component.weight = weight;
    component.intercept = intercept;
    component.dispersion = heaviest->dispersion;
  };
  if (HasNoiseLevel(rival.family)) {
    add(1 - kTail, blind.center);
    mixture.components[0].noise_sd = blind.spread;
    mixture.outliers = {kTail, blind.center, blind.spread};
  } else {
    mixture.family = rival.family;
    const Array grid = Array::LinSpaced(2 * kGridSteps + 1, -kGridReach, kGridReach);
    const Array heights = (-grid.square() / 2).exp();
    for (Eigen::Index i = 0; i < grid.size(); ++i) {
      add((1 - kTail) * heights[i] / heights.sum() + kTail / static_cast<double>(grid.size()),
          blind.center + blind.spread * grid[i]);
    }
  }
  const Samples blinded =
      Singly(samples).WithDesigns({.shape = mixture.shape}, std::vector<double>(samples.count()));
  return Classify(mixture, blinded);
}

// How much say each sample has, about 1 if it has any. Entries of rows and columns that the mixture
// hardly knows have none.
Vector Witnesses(const Mixture& mixture, const Samples& samples) {
  Vector witnesses = Observations(samples);
  if (const auto counted = static_cast<double>((witnesses.array() > 0).count()); counted > 0)
    witnesses = (witnesses * (counted / witnesses.sum())).cwiseMin(kMostSay);
  if (!IsSparse(samples.design())) return witnesses;
  const double enough = kSamplesToKnowALine * (mixture.components.front().rank() + 1);
  const auto is_known = [&](double index, int64_t length, const Vector& counts) {
    return index < length && (counts.size() == 0 || counts[static_cast<int64_t>(index)] >= enough);
  };
  ForEachBlock(samples, 0, samples.count(), samples.count(),
               [&](const SampleBlock& block, int64_t first) {
                 WithFloats(block, [&](const auto* indices) {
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

// For counts, it takes the mixture's linear predictors in place of the responses.
absl::StatusOr<BlindModel> Locate(const Mixture& mixture, const Samples& samples) {
  if (!HasNoiseLevel(mixture.family)) {
    ASSIGN_OR_RETURN(const Matrix predictors, LinearPredictors(mixture, samples));
    Vector weights(predictors.cols());
    for (int k = 0; k < weights.size(); ++k) weights[k] = mixture.components[k].weight;
    const double center = predictors.colwise().mean().dot(weights);
    const Vector variances = (predictors.array() - center).square().colwise().mean().transpose();
    return BlindModel{center, std::sqrt(variances.dot(weights))};
  }
  constexpr double kSdPerMedianDeviation = 1.4826;
  const Vector responses = Responses(samples) - ValuesOf(samples, &SampleBlock::offsets, 0);
  const double center = MedianOf(responses);
  const Vector deviations = (responses.array() - center).abs();
  // Where most responses are alike, the median deviation is 0.
  const double median = MedianOf(deviations);
  const double spread = median > 0 ? kSdPerMedianDeviation * median : deviations.mean();
  return BlindModel{center, std::max(spread, double{std::numeric_limits<float>::min()})};
}

// The mixture and the blind model, side by side on some samples.
struct Rivalry {
  Classification fitted;
  Classification blind;
  Vector witnesses;
  Vector scores;  // In nats: how much each sample speaks for the blind model.
};

absl::StatusOr<Rivalry> Compare(const Mixture& mixture, const BlindModel& blind,
                                const Samples& samples) {
  Rivalry found;
  ASSIGN_OR_RETURN(found.fitted, Classify(Tolerant(mixture, blind), Singly(samples)));
  ASSIGN_OR_RETURN(found.blind, ClassifyBlindly(mixture, blind, samples));
  found.witnesses = Witnesses(mixture, samples);
  const Array ratios = (found.fitted.log_likelihoods - found.blind.log_likelihoods)
                           .array()
                           .min(-std::log(kLeastNoise))
                           .exp();
  found.scores = -(kFittingShare * ratios + (1 - kFittingShare)).log() * found.witnesses.array();
  return found;
}

}  // namespace

// The prices of a stretch's ends bound the chance of a false one if exp(score) has a mean of at
// most 1. Where the mixture holds it does; the allowance makes it so elsewhere.
absl::StatusOr<BlindModel> BlindModel::Of(const Mixture& mixture, const Samples& samples) {
  const Samples usual = Counted(samples.Spread(kUsualSamples));
  if (usual.count() == 0 || mixture.components.empty()) return BlindModel();
  ASSIGN_OR_RETURN(BlindModel blind, Locate(mixture, usual));
  ASSIGN_OR_RETURN(const Rivalry rivalry, Compare(mixture, blind, usual));
  blind.allowance = kAllowance + std::max(0.0, std::log(rivalry.scores.array().exp().mean()));
  return blind;
}

absl::StatusOr<std::vector<SampleRange>> FindMisfits(const Mixture& mixture,
                                                     const BlindModel& blind,
                                                     const Samples& samples, bool goes_on) {
  if (samples.count() == 0 || mixture.components.empty()) return std::vector<SampleRange>();
  ASSIGN_OR_RETURN(const Rivalry rivalry, Compare(mixture, blind, samples));
  const Vector scores =
      rivalry.scores.array() - blind.allowance * rivalry.witnesses.array().max(kLeastSay);
  std::vector<SampleRange> stretches = BestStretches(scores, samples, goes_on);

  std::erase_if(stretches, [&](SampleRange stretch) {
    const auto say = rivalry.witnesses.segment(stretch.begin, stretch.count()).array();
    const auto own = rivalry.blind.residuals.col(0).segment(stretch.begin, stretch.count()).array();
    const auto left = rivalry.fitted.residuals.middleRows(stretch.begin, stretch.count()).array();
    return (left.square().colwise() * say).colwise().sum().minCoeff() <
           kMostVarianceLeft * (say * (own - (say * own).sum() / say.sum()).square()).sum();
  });
  return stretches;
}

absl::StatusOr<bool> Explains(const Mixture& mixture, const Samples& samples) {
  ASSIGN_OR_RETURN(const double fitted, ReweightedLogLikelihood(mixture, samples));
  ASSIGN_OR_RETURN(const BlindModel blind, Locate(mixture, samples));
  ASSIGN_OR_RETURN(const Classification of_blind, ClassifyBlindly(mixture, blind, samples));
  // The blind model's heavy tails cost it up to the allowance on responses that have none.
  const double gain =
      fitted -
      (Observations(samples).array() * (of_blind.log_likelihoods.array() + kAllowance)).sum();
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
