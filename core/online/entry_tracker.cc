#include "core/online/entry_tracker.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/algebra/cholesky.h"
#include "core/algebra/decompositions.h"
#include "core/samples/map_merge.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

constexpr double kMostGramNumbers = 4e7;  // 320 MB
// Of an entry's precision to the prior's. Beyond it, rounding in G would swamp the prior.
constexpr double kMostSharpness = 1e12;
// A new line is known after the first round, and then informs the lines that cross it.
constexpr int kUpdateRounds = 2;
constexpr int kPriorSteps = 16;
constexpr int64_t kWorkForAPriorStep = 400'000;

int64_t TriangleSize(int64_t rank) { return rank * (rank + 1) / 2; }

PerSide<const Vector*> CountsOf(const Mixture& mixture) {
  return {&mixture.row_counts, &mixture.col_counts};
}

Matrix InverseOf(const Matrix& matrix) {
  const Matrix identity = Matrix::Identity(matrix.rows(), matrix.cols());
  const std::optional<Cholesky> factored = Cholesky::Of(matrix);
  return factored ? factored->Solve(identity) : Matrix(0 * identity);
}

double MeanOverSeen(const Vector& values, const Vector& counts) {
  const Array seen = (counts.head(values.size()).array() > 0).cast<double>();
  return (values.array() * seen).sum() / std::max(seen.sum(), 1.0);
}

}  // namespace

EntryLines LinesOf(const Samples& samples) {
  EntryLines lines;
  for (std::vector<int32_t>& side : lines) side.reserve(samples.count());
  for (const SampleBlock& block : samples.blocks()) {
    WithFloats(block, [&](const auto* index) {
      for (int64_t i = 0; i < 2 * block.count; ++i) {
        lines[i % 2].push_back(static_cast<int32_t>(index[i]));
      }
    });
  }
  return lines;
}

void EntryTracker::Side::Grow(int64_t lines) {
  const int64_t added = lines - factors.cols();
  if (added <= 0) return;
  factors = Beside(factors, mean.replicate(1, added));
  variances.conservativeResizeLike(Vector::Constant(lines, unseen_variance));
  slots.resize(lines, -1);
}

void EntryTracker::Side::AddToGram(int32_t line, const double* __restrict crossing_factors,
                                   double weight) {
  const int64_t rank = mean.size();
  if (slots[line] < 0) {
    slots[line] = static_cast<int32_t>(std::ssize(grams) / TriangleSize(rank));
    grams.resize(grams.size() + TriangleSize(rank));
  }
  double* sums = &grams[slots[line] * TriangleSize(rank)];
  for (int64_t a = 0; a < rank; sums += ++a) {
    const double scale = weight * crossing_factors[a];
    for (int64_t b = 0; b <= a; ++b) sums[b] += scale * crossing_factors[b];
  }
}

Matrix EntryTracker::Side::Gram(int32_t line) const {
  const int64_t rank = mean.size();
  Matrix gram = Matrix::Zero(rank, rank);
  if (slots[line] < 0) return gram;
  const double* sums = &grams[slots[line] * TriangleSize(rank)];
  for (int64_t a = 0; a < rank; sums += ++a) gram.col(a).head(a + 1) = Vector::Map(sums, a + 1);
  MirrorUpper(gram);
  return gram;
}

// The fitted z have the covariance I, and were shrunken by as much as they are uncertain. So the
// prior's covariance solves S = I + mean((S^-1 + G)^-1).
void EntryTracker::Side::LearnPrior() {
  const int64_t rank = mean.size();
  const int64_t wanted = std::max<int64_t>(kWorkForAPriorStep / std::pow(rank + 8, 3), 16);
  const int64_t step = std::max<int64_t>(std::ssize(grams) / TriangleSize(rank) / wanted, 1);
  std::vector<Matrix> some;
  for (int32_t line = 0; line < std::ssize(slots); ++line) {
    if (slots[line] >= 0 && slots[line] % step == 0) some.push_back(Gram(line));
  }
  Matrix covariance = prior_precision = Matrix::Identity(rank, rank);
  for (int round = 0; round < kPriorSteps; ++round) {
    covariance.setIdentity();
    for (const Matrix& gram : some) covariance += InverseOf(prior_precision + gram) / some.size();
    prior_precision = InverseOf(covariance);
  }
  unseen_variance = covariance.cwiseProduct(crossing).sum();
}

bool EntryTracker::Suits(const Mixture& mixture) {
  const auto lines = static_cast<double>((mixture.row_counts.array() > 0).count() +
                                         (mixture.col_counts.array() > 0).count());
  double numbers = 0;
  for (const Component& each : mixture.components) {
    if (each.rank() == 0) return false;
    numbers += lines * static_cast<double>(TriangleSize(each.rank()));
  }
  return numbers > 0 && numbers <= kMostGramNumbers;
}

EntryTracker::EntryTracker(const Mixture& mixture, int k, const EntryLines& fitted,
                           const Vector& information)
    : k_(k) {
  const Component& component = mixture.components[k];
  const PerSide<const Vector*> counts = CountsOf(mixture);
  PerSide<Matrix> moments;
  for (const int side : {0, 1}) {
    Side& own = sides_[side];
    const Matrix& factors = side == 0 ? component.left : component.right;
    const Vector seen = (counts[side]->array() > 0).cast<double>();
    own.mean = TransposeTimes(factors, seen) / seen.sum();
    const Matrix centred = seen.asDiagonal() * (factors.rowwise() - own.mean.transpose());
    const Matrix covariance = TransposeTimes(centred, centred) / seen.sum();
    const EigenPairs pairs = SymmetricEigen(covariance);
    own.root = pairs.vectors * pairs.values.cwiseMax(0).cwiseSqrt().asDiagonal();
    own.factors = centred.transpose().colwise() + own.mean;
    own.slots.assign(factors.rows(), -1);
    moments[side] = covariance + TimesTranspose(own.mean, own.mean);
  }
  most_information_ = kMostSharpness / std::max(moments[0].cwiseProduct(moments[1]).sum(), 1e-200);
  ParallelFor(2, [&](int64_t side) {
    Side& own = sides_[side];
    own.crossing = TransposeTimes(own.root, Times(moments[1 - side], own.root));
    const Matrix others = TransposeTimes(own.root, sides_[1 - side].factors);
    for (Eigen::Index i = 0; i < information.size(); ++i) {
      if (information[i] <= 0 || fitted[0][i] >= mixture.shape.rows ||
          fitted[1][i] >= mixture.shape.cols) {
        continue;
      }
      own.AddToGram(fitted[side][i], &others(0, fitted[1 - side][i]),
                    std::min(information[i], most_information_));
    }
    own.LearnPrior();
    const Vector& given = side == 0 ? component.row_variances : component.col_variances;
    own.variances = given.size() > 0 ? given : Vector::Zero(own.factors.cols());
    own.variances = (counts[side]->array() > 0).select(own.variances, own.unseen_variance);
  });
}

struct EntryTracker::Batch {
  const EntryLines& lines;
  const Vector& values;
  Vector information;
  PerSide<std::vector<int64_t>> orders = {};  // The informative samples, line after line.
  PerSide<Matrix> before = {};                // For each sample, its line's earlier factors.
};

// Each round starts from the factors as they were before the batch, so no entry counts twice.
void EntryTracker::Update(int side, const Batch& batch, bool is_last) {
  Side& own = sides_[side];
  const Side& other = sides_[1 - side];
  const std::vector<int64_t>& order = batch.orders[side];
  for (auto first = order.begin(); first != order.end();) {
    const int32_t line = batch.lines[side][*first];
    const auto last =
        std::find_if(first, order.end(), [&](int64_t i) { return batch.lines[side][i] != line; });
    const auto before = batch.before[side].col(*first);
    Matrix crossing(own.mean.size(), last - first);
    Vector residuals(last - first);
    for (Eigen::Index at = 0; at < residuals.size(); ++at) {
      const int64_t i = first[at];
      const int32_t partner = batch.lines[1 - side][i];
      const double scale = 1 / std::sqrt(1 / batch.information[i] + other.variances[partner]);
      crossing.col(at) = scale * other.factors.col(partner);
      residuals[at] = scale * (batch.values[i] - before.dot(other.factors.col(partner)));
    }
    crossing = TransposeTimes(own.root, crossing);
    const Matrix precision =
        own.prior_precision + own.Gram(line) + TimesTranspose(crossing, crossing);
    if (const std::optional<Cholesky> factored = Cholesky::Of(precision)) {
      own.factors.col(line) = before + Times(own.root, factored->Solve(Times(crossing, residuals)));
      own.variances[line] = factored->Solve(own.crossing).trace();
    }
    for (Eigen::Index at = 0; is_last && at < crossing.cols(); ++at) {
      own.AddToGram(line, &crossing(0, at), 1);
    }
    first = last;
  }
}

void EntryTracker::Write(Mixture& mixture) const {
  Component& component = mixture.components[k_];
  const PerSide<const Vector*> counts = CountsOf(mixture);
  component.SetMatrix(sides_[0].factors.transpose(), sides_[1].factors.transpose());
  if (component.row_variances.size() == 0) return;
  const auto uncertainty = [&] {
    return MeanOverSeen(component.row_variances, *counts[0]) +
           MeanOverSeen(component.col_variances, *counts[1]);
  };
  const double before = uncertainty();
  component.row_variances = sides_[0].variances;
  component.col_variances = sides_[1].variances;
  if (!component.relative_error || *component.relative_error >= 1) return;
  // The error's square over the estimate's, of which the lines' variances are one part.
  const double signal = component.left.colwise().squaredNorm().squaredNorm() /
                        static_cast<double>(mixture.shape.size());
  const double share = std::pow(*component.relative_error, 2);
  const double odds = std::max(share / (1 - share) - before / signal, 0.0) + uncertainty() / signal;
  if (signal > 0) component.relative_error = std::sqrt(odds / (1 + odds));
}

void EntryTracker::Absorb(const EntryLines& fresh, const Vector& values, const Vector& information,
                          double kept, Mixture& mixture) {
  Batch batch{fresh, values, information.cwiseMin(most_information_)};
  PerSide<double> doubts = {0, 0};
  for (const int side : {0, 1}) {
    Side& own = sides_[side];
    own.Grow(side == 0 ? mixture.shape.rows : mixture.shape.cols);
    if (kept < 1) Vector::Map(own.grams.data(), std::ssize(own.grams)) *= kept;
    std::vector<int64_t>& order = batch.orders[side];
    for (int64_t i = 0; i < information.size(); ++i) {
      if (information[i] > 0) order.push_back(i);
    }
    std::stable_sort(order.begin(), order.end(),
                     [&](int64_t a, int64_t b) { return fresh[side][a] < fresh[side][b]; });
    batch.before[side] = own.factors(Eigen::all, fresh[side]);
    doubts[side] = own.variances(fresh[side]).sum();
  }
  const int first = doubts[0] >= doubts[1] ? 0 : 1;
  for (int round = 1; round <= kUpdateRounds; ++round) {
    for (const int side : {first, 1 - first}) Update(side, batch, round == kUpdateRounds);
  }
  Write(mixture);
}

}  // namespace mixsense
