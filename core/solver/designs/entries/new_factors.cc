// What a completion leaves unexplained.
#include <cmath>

#include "core/algebra/decompositions.h"
#include "core/samples/map_merge.h"
#include "core/solver/designs/entries/completion.h"

namespace mixsense {
namespace {

// The sweeps that follow go on with the same iteration, at several times the cost.
constexpr int kPowerSteps = 5;

using FactorBlock = Eigen::Matrix<float, kMostNewFactors, Eigen::Dynamic>;
using FactorColumn = Eigen::Matrix<float, kMostNewFactors, 1>;

// The sum of visit(line, entry, residual) over the lines of `side`.
template <typename Visit>
double SumOverResiduals(const EntryGrid& grid, const Completion& fit, int side, Visit visit) {
  const Lines& lines = grid.sides[side];
  const Matrix own = Crossed(fit.sides[side].moments.Means());
  const Matrix others = fit.sides[1 - side].moments.Means();
  const PassCost cost{.per_sample = 1 + 4 * own.rows() * lines.starts.back() / lines.count()};
  return MapSum(lines.count(), cost, [&](int64_t begin, int64_t end) {
    double sum = 0;
    for (int64_t line = begin; line < end; ++line) {
      for (int64_t at = lines.starts[line]; at < lines.starts[line + 1]; ++at) {
        sum += visit(line, at, lines.values[at] - own.col(line).dot(others.col(lines.others[at])));
      }
    }
    return sum;
  });
}

// B'B block, for the sparse matrix B whose rows are `lines` and whose entries are `values`.
FactorBlock TimesGram(const Lines& lines, const Eigen::VectorXf& values, const FactorBlock& block) {
  const PassCost cost{.per_sample = 1 + 2 * kMostNewFactors * lines.starts.back() / lines.count(),
                      .result_size = block.size() / 8};
  return MapSum(lines.count(), cost, [&](int64_t begin, int64_t end) {
    FactorBlock sum = FactorBlock::Zero(kMostNewFactors, block.cols());
    for (int64_t line = begin; line < end; ++line) {
      FactorColumn image = FactorColumn::Zero();
      for (int64_t at = lines.starts[line]; at < lines.starts[line + 1]; ++at) {
        image += values[at] * block.col(lines.others[at]);
      }
      for (int64_t at = lines.starts[line]; at < lines.starts[line + 1]; ++at) {
        sum.col(lines.others[at]) += values[at] * image;
      }
    }
    return sum;
  });
}

}  // namespace

// Each line is scaled by 1 / sqrt(its information + the mean information), so that neither the
// fullest lines nor the thinnest make the leading vectors out of their noise. A factor whose
// products have the size e then has a singular value near e / 2.
Matrix FindNewFactors(const EntryGrid& grid, const Completion& fit, int side, int count,
                      Random& random) {
  PerSide<Array> shrinkages;
  PerSide<Array> scales;
  for (const int each : {0, 1}) {
    const Array information = grid.sides[each].masses * fit.sides[each].precisions;
    shrinkages[each] = (information + information.mean()).rsqrt();
    scales[each] = shrinkages[each] * fit.sides[each].precisions;
  }
  const double unit = std::sqrt(fit.variance);
  const Lines& lines = grid.sides[1 - side];
  Eigen::VectorXf values(lines.starts.back());
  SumOverResiduals(grid, fit, 1 - side, [&](int64_t line, int64_t at, double residual) {
    values[at] = static_cast<float>(residual * (scales[1 - side][line] / unit) * lines.weight(at) *
                                    scales[side][lines.others[at]]);
    return 0;
  });

  const int64_t length = grid.sides[side].count();
  Svd found = QuickSvd(random.Normal(length, kMostNewFactors));
  for (int step = 0; step < kPowerSteps; ++step) {
    FactorBlock block = FactorBlock::Zero(kMostNewFactors, length);
    block.topRows(found.rank()) = found.left.transpose().cast<float>();
    found = QuickSvd(TimesGram(lines, values, block).transpose().cast<double>());
  }
  Matrix factors = shrinkages[side].matrix().asDiagonal() * found.left.leftCols(count);
  for (int k = 0; k < count; ++k) {
    factors.col(k).normalize();
    factors.col(k) *= std::sqrt(2 * unit * std::sqrt(found.values[k]) * length);
  }
  return factors;
}

double ResidualSquares(const EntryGrid& grid, const Completion& fit) {
  return SumOverResiduals(grid, fit, 0, [&](int64_t, int64_t at, double residual) {
    return grid.sides[0].weight(at) * residual * residual;
  });
}

}  // namespace mixsense
