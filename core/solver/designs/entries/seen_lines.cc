#include "core/solver/designs/entries/seen_lines.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "core/model/assessment.h"

namespace mixsense {
namespace {

// The solvers for matrices want two rows and two columns.
Shape ShapeForSolvers(const EntryList& entries) {
  return {std::max<int64_t>(entries.shape().rows, 2), std::max<int64_t>(entries.shape().cols, 2)};
}

void WidenComponent(const EntryList& entries, Component& component) {
  const Shape shape = entries.shape();
  const PerSide<Matrix> seen = {component.left.topRows(shape.rows),
                                component.right.topRows(shape.cols)};
  const PerSide<Vector*> variances = {&component.row_variances, &component.col_variances};
  PerSide<Matrix> whole;
  for (const int side : {0, 1}) {
    const Eigen::RowVectorXd mean = seen[side].colwise().mean();
    whole[side] = entries.Widen(side, seen[side], mean);
    if (variances[side]->size() == 0) continue;
    const Matrix centred = seen[side].rowwise() - mean;
    const double spread = TransposeTimes(centred, centred)
                              .cwiseProduct(TransposeTimes(seen[1 - side], seen[1 - side]))
                              .sum() /
                          static_cast<double>(shape.size());
    *variances[side] =
        entries.Widen(side, variances[side]->head(seen[side].rows()),
                      Eigen::RowVectorXd::Constant(1, spread + variances[side]->mean()));
  }
  component.left = whole[0];
  component.right = whole[1];
  if (component.rank() > 0) component.SetMatrix(whole[0], whole[1]);
}

}  // namespace

Samples OnSeenLines(const EntryList& entries, const Samples& samples) {
  if (entries.shape() == samples.shape()) return samples;
  const SampleRange held = samples.held();
  std::vector<double> records(2 * held.count());
  entries.ForEach(held.begin, held.end, [&](const SeenEntry& entry) {
    std::copy_n(entry.lines.begin(), 2, &records[2 * (entry.position - held.begin)]);
  });
  return samples.WithDesigns({DesignKind::kEntry, ShapeForSolvers(entries)}, std::move(records));
}

Mixture OnSeenLines(const EntryList& entries, Mixture mixture) {
  mixture.row_counts = entries.Narrow(0, SeenLines(mixture, Side::kRows, mixture.shape.rows));
  mixture.col_counts = entries.Narrow(1, SeenLines(mixture, Side::kColumns, mixture.shape.cols));
  mixture.shape = ShapeForSolvers(entries);
  for (Component& component : mixture.components) {
    component.left = entries.Narrow(0, component.left);
    component.right = entries.Narrow(1, component.right);
    component.left.conservativeResizeLike(Matrix::Zero(mixture.shape.rows, component.rank()));
    component.right.conservativeResizeLike(Matrix::Zero(mixture.shape.cols, component.rank()));
    component.row_variances = component.col_variances = Vector();
  }
  return mixture;
}

void RestoreShape(const EntryList& entries, Entrant& entrant) {
  Mixture& mixture = entrant.estimate.mixture;
  const Shape seen = entries.shape();
  mixture.shape = entries.samples().shape();
  PerSide<Vector> counts = {Vector::Zero(seen.rows), Vector::Zero(seen.cols)};
  entries.ForEach([&](const SeenEntry& entry) {
    for (const int side : {0, 1}) counts[side][entry.lines[side]] += entry.count;
  });
  mixture.row_counts = entries.Widen(0, counts[0], Eigen::RowVectorXd::Zero(1));
  mixture.col_counts = entries.Widen(1, counts[1], Eigen::RowVectorXd::Zero(1));
  if (mixture.shape == seen) return;
  for (Component& component : mixture.components) WidenComponent(entries, component);
  if (std::optional<Mixture>& rival = entrant.facts.rival) {
    rival->shape = mixture.shape;
    for (Component& component : rival->components) WidenComponent(entries, component);
  }
  for (PartFacts& part : entrant.facts.parts) {
    for (const int side : {0, 1}) {
      std::vector<int64_t>& thin = side == 0 ? part.thin.rows : part.thin.cols;
      std::erase(thin, std::ssize(entries.indices(side)));  // See ShapeForSolvers.
      for (int64_t& line : thin) line = entries.indices(side)[line];
    }
  }
}

}  // namespace mixsense
