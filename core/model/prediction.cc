#include "core/model/prediction.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "core/model/assessment.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_passes.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Replaces the chances of the samples whose groups have members in `known`.
absl::Status UseKnownMembers(const Mixture& mixture, const Samples& samples, const Samples& known,
                             Matrix& chances) {
  if (!known.has_groups() || !samples.has_groups()) {
    return absl::InvalidArgumentError(
        "known samples help only the other members of their groups. Give groups for both the known "
        "samples and those to predict.");
  }
  ASSIGN_OR_RETURN(const Assessment assessed, Assess(mixture, known));
  const Matrix posteriors = ChancesOfGroups(assessed.residuals, assessed.observed, assessed.noise);
  absl::flat_hash_map<int64_t, int64_t> members;  // One for each group.
  int64_t position = 0;
  for (const SampleBlock& block : known.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++position) {
      if (block.group(i) != kNoGroup && block.weight(i) > 0) members[block.group(i)] = position;
    }
  }
  position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++position) {
      const auto member = members.find(block.group(i));
      if (member != members.end()) chances.row(position) = posteriors.row(member->second);
    }
  }
  return absl::OkStatus();
}

// [a 1] C [a 1]' for each row a of a table.
Vector QuadraticForms(const Samples& samples, const Matrix& covariance) {
  constexpr int64_t kRows = 256;
  const int64_t width = samples.design().width();
  Vector forms(samples.held().count());
  ForEachBlock(samples, 0, forms.size(), kRows, [&](const SampleBlock& block, int64_t first) {
    Matrix rows = Matrix::Ones(width + 1, block.count);
    WithDesigns(block, [&](const auto* designs) {
      for (int64_t i = 0; i < block.count; ++i)
        std::copy_n(designs + i * width, width, &rows(0, i));
    });
    forms.segment(first, block.count) =
        Times(covariance, rows).cwiseProduct(rows).colwise().sum().cwiseMax(0.0);
  });
  return forms;
}

// For entries: each sample's value from a list with one for each row, or each column.
Vector ByLine(const Samples& samples, Side side, const Vector& values) {
  return SideProducts(samples, side, values.head(LengthOf(side, samples.shape())));
}

Vector SeenLinesOf(const Mixture& mixture, const Samples& samples, Side side) {
  return SeenLines(mixture, side,
                   std::max(LengthOf(side, samples.shape()), LengthOf(side, mixture.shape)));
}

// The error that an entry has from its row. An unseen row may be any, so it adds the variance of
// the seen ones in that column.
Vector VariancesFromLines(const Mixture& mixture, const Component& component,
                          const Samples& samples, Side side) {
  const bool of_rows = side == Side::kRows;
  const Vector seen = SeenLinesOf(mixture, samples, side);
  Vector variances = Vector::Zero(samples.held().count());
  if (const Vector& own = of_rows ? component.row_variances : component.col_variances;
      own.size() > 0) {
    variances = ByLine(samples, side, FillUnseen(own, seen));
  }
  if (seen.all()) return variances;
  const Matrix& factor = of_rows ? component.left : component.right;
  const Matrix deviations =
      FillUnseen(factor, seen).rowwise() -
      TransposeTimes(seen.head(factor.rows()), factor).row(0) / std::max(seen.sum(), 1.0);
  const Matrix other = FillUnseen(of_rows ? component.right : component.left,
                                  SeenLinesOf(mixture, samples, Opposite(side)));
  const Vector spreads = RowDots(Times(other, TransposeTimes(deviations, deviations)), other) /
                         std::max(seen.sum(), 1.0);
  return variances + ByLine(samples, side, 1 - seen.array())
                         .cwiseProduct(ByLine(samples, Opposite(side), spreads));
}

// The variance of the error in each sample's linear predictor.
Vector PredictorVariances(const Mixture& mixture, const Component& component,
                          const Samples& samples) {
  if (component.covariance.size() > 0 && samples.design().is_dense())
    return QuadraticForms(samples, component.covariance);
  Vector variances =
      Vector::Constant(samples.held().count(), std::pow(component.prediction_error, 2));
  if (!IsSparse(samples.design())) return variances;
  if (component.row_variances.size() > 0) variances.setZero();
  return variances + VariancesFromLines(mixture, component, samples, Side::kRows) +
         VariancesFromLines(mixture, component, samples, Side::kColumns);
}

std::vector<int64_t> UnseenEntries(const Mixture& mixture, const Samples& samples) {
  std::vector<int64_t> unseen;
  if (!IsSparse(samples.design())) return unseen;
  const Vector rows = ByLine(samples, Side::kRows, SeenLinesOf(mixture, samples, Side::kRows));
  const Vector cols =
      ByLine(samples, Side::kColumns, SeenLinesOf(mixture, samples, Side::kColumns));
  for (Eigen::Index i = 0; i < rows.size(); ++i) {
    if (rows[i] * cols[i] == 0) unseen.push_back(i);
  }
  return unseen;
}

}  // namespace

absl::StatusOr<Prediction> Predict(const Mixture& mixture, const Samples& samples,
                                   const Samples& known) {
  ASSIGN_OR_RETURN(Matrix means, LinearPredictors(mixture, samples));
  ASSIGN_OR_RETURN(const Gate gate, GateOf(mixture, samples));
  // The outlier class has no mean, so the components share its weight.
  const Matrix gates = GatesOf(samples, gate.slopes.rows() > 0 ? Grouping(samples) : Grouping());
  Matrix chances = gate.LogChances(gates).array().exp();
  chances.array().colwise() /= Array(chances.rowwise().sum());
  if (known.count() > 0) RETURN_IF_ERROR(UseKnownMembers(mixture, samples, known, chances));

  const Noise& noise = NoiseOf(mixture.family);
  const Vector offsets = ValuesOf(samples, &SampleBlock::offsets, 0);
  const Vector trials = ValuesOf(samples, &SampleBlock::trials, 1);
  for (Eigen::Index i = 0; i < offsets.size(); ++i) {
    if (const auto fault = noise.FaultOf(0, trials[i], offsets[i]))
      return absl::InvalidArgumentError(absl::StrCat("sample ", i, " (counting from 0): ", *fault));
  }
  Vector variances = Vector::Zero(means.rows());
  bool knows_noise = true;
  for (Eigen::Index k = 0; k < means.cols(); ++k) {
    const Component& component = mixture.components[k];
    const std::optional<Spread> known_spread = noise.Import(mixture, component, {});
    knows_noise &= known_spread.has_value();
    Spread spread = known_spread.value_or(noise.First(1));
    const Array widths = spread.variance * noise.Fan(samples, means.col(k), spread);
    const Vector errors = PredictorVariances(mixture, component, samples);
    for (Eigen::Index i = 0; i < means.rows(); ++i) {
      spread.variance = widths[i];
      const ResponseMoments moments = noise.MomentsAt(means(i, k) + offsets[i], trials[i], spread);
      means(i, k) = moments.mean;
      variances[i] +=
          chances(i, k) * (moments.variance + moments.slope * moments.slope * errors[i]);
    }
  }
  Prediction prediction{.by_component = means,
                        .mean = RowDots(chances, means),
                        .unseen = UnseenEntries(mixture, samples)};
  if (knows_noise) {
    prediction.sd =
        (variances + RowDots(chances, (means.colwise() - prediction.mean).cwiseAbs2())).cwiseSqrt();
  }
  return prediction;
}

absl::StatusOr<Classification> Classify(const Mixture& mixture, const Samples& samples) {
  ASSIGN_OR_RETURN(Assessment assessed, Assess(mixture, samples));
  Posterior posterior = ComputePosterior(assessed.residuals, assessed.observed, assessed.noise);
  Matrix& residuals = assessed.residuals;
  for (Eigen::Index k = 0; k < residuals.cols(); ++k) {
    residuals.col(k) =
        assessed.noise.noise->Misses(RunOf(assessed.observed, residuals, k, 0, residuals.rows()));
  }
  return Classification{std::move(posterior.responsibilities), std::move(assessed.residuals),
                        std::move(posterior.log_likelihoods)};
}

}  // namespace mixsense
