#include "core/solver/designs/entries/subspace.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/algebra/decompositions.h"
#include "core/solver/designs/entries/one_matrix.h"
#include "core/solver/designs/entries/seen_lines.h"

namespace mixsense {
namespace {

Samples MembersOf(const GroupedLines& lines, const std::vector<int>& labels, int label) {
  std::vector<double> index;
  std::vector<double> values;
  std::vector<double> weights;
  for (size_t line = 0; line < labels.size(); ++line) {
    if (labels[line] != label) continue;
    for (const SeenEntry& entry : lines.entries[line]) {
      index.insert(index.end(), entry.lines.begin(), entry.lines.end());
      values.push_back(entry.value);
      weights.push_back(entry.weight);
    }
  }
  return Samples::Own({DesignKind::kEntry, lines.shape}, std::move(index), std::move(values))
      .With({.counts = std::move(weights)});
}

// A line's factors are mean + R z with z ~ N(0, I), as the members' are. With the crossing lines'
// factors B, its entries are then Gaussian around B mean, with the covariance B R R'B' + noise.
void PlaceLines(const GroupedLines& lines, const std::vector<int>& labels, int label,
                Subspace& subspace) {
  Component& component = subspace.estimate.mixture.components[0];
  const int side = lines.side;
  PerSide<Matrix> factors = {component.left, component.right};
  const PerSide<Vector*> variances = {&component.row_variances, &component.col_variances};
  std::vector<int> members;
  for (int line = 0; line < std::ssize(labels); ++line) {
    if (labels[line] == label) members.push_back(line);
  }
  const Matrix own = factors[side](members, Eigen::all);
  const Vector mean = own.colwise().mean();
  const Matrix centred = own.rowwise() - mean.transpose();
  const EigenPairs pairs = SymmetricEigen(TransposeTimes(centred, centred) / own.rows());
  const Matrix root = pairs.vectors * pairs.values.cwiseMax(0).cwiseSqrt().asDiagonal();
  const Matrix loadings = Times(factors[1 - side], root).transpose();
  const Array centers = (factors[1 - side] * mean).array() + component.intercept;
  const Array noises = std::pow(*component.noise_sd, 2) + variances[1 - side]->array();
  const Array log_noises = (2 * std::numbers::pi * noises).log();
  const Matrix crossing = TimesTranspose(loadings, loadings) / loadings.cols();

  const auto count = static_cast<int64_t>(labels.size());
  const Eigen::Index rank = mean.size();
  subspace.log_likelihoods.resize(count);
  subspace.squares.resize(count);
  const PassCost cost{.per_sample = 4 * rank * rank * (rank + std::ssize(lines.entries[0]))};
  MapSum(count, cost, [&](int64_t begin, int64_t end) {
    for (int64_t line = begin; line < end; ++line) {
      const std::vector<SeenEntry>& entries = lines.entries[line];
      Matrix design(rank, entries.size());
      Vector targets(entries.size());
      double logs = 0;
      for (Eigen::Index i = 0; i < targets.size(); ++i) {
        const int other = entries[i].lines[1 - side];
        const double scale = std::sqrt(entries[i].weight / noises[other]);
        design.col(i) = scale * loadings.col(other);
        targets[i] = scale * (entries[i].value - centers[other]);
        logs += entries[i].weight * log_noises[other];
      }
      Matrix precision = TimesTranspose(design, design);
      precision.diagonal().array() += 1 + 1e-14 * precision.trace();
      const Eigen::LLT<Matrix> factored(precision);
      const Vector z = factored.solve(design * targets);
      const double misfit = (targets - design.transpose() * z).squaredNorm();
      subspace.squares[line] = misfit * noises.mean();
      subspace.log_likelihoods[line] = -(logs + misfit + z.squaredNorm()) / 2 -
                                       factored.matrixLLT().diagonal().array().log().sum();
      if (labels[line] == label) continue;
      factors[side].row(line) = mean + root * z;
      (*variances[side])[line] = factored.solve(crossing).trace();
    }
    return 0;
  });
  component.SetMatrix(factors[0], factors[1]);
}

}  // namespace

Subspace FitSubspace(const GroupedLines& lines, const std::vector<int>& labels, int label,
                     const FitOptions& options, const Monitor& monitor) {
  const EntryList members(MembersOf(lines, labels, label));
  const OneMatrix matrix = FitOneMatrix(members, nullptr, options, monitor);
  Subspace subspace{ReportOneMatrix(members, matrix, true, options)};
  subspace.unknowns =
      static_cast<double>(DegreesOfFreedom(members.shape(), subspace.component().rank()) + 2);
  RestoreShape(members, subspace);
  PlaceLines(lines, labels, label, subspace);
  return subspace;
}

}  // namespace mixsense
