#include "core/solver/designs/entries/one_matrix.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

namespace mixsense {
namespace {

// An entry is wild if it is off by this many times what nine in ten stay within. For Gaussian noise
// that is 13 standard deviations; nothing on a bounded scale of ratings gets there.
constexpr double kWildDistance = 8;
// A fit without the wildest entries shows the next wildest.
constexpr int kMostRounds = 8;
// Fewer entries cannot tell a line's own level from a few wild values.
constexpr int kEntriesForALevel = 4;

double QuantileOf(const std::vector<double>& values, double share) {
  return values.empty() ? 0 : Quantile(Vector::Map(values.data(), std::ssize(values)), share);
}

template <typename Test>
std::vector<int64_t> PositionsWhere(const EntryList& entries, int64_t cost, Test test) {
  return MapMerge(
      entries.count(), {.per_sample = cost},
      [&](int64_t begin, int64_t end) {
        std::vector<int64_t> positions;
        entries.ForEach(begin, end, [&](const SeenEntry& entry) {
          if (test(entry)) positions.push_back(entry.position);
        });
        return positions;
      },
      [](auto& all, const auto& part) { all.insert(all.end(), part.begin(), part.end()); });
}

// Before any fit: the values far from the median, and from the levels of their row and column. A
// line's level departs from the median as far as three quarters of its entries do, and a line whose
// entries spread more than the others reaches farther.
std::vector<int64_t> FindWildValues(const EntryList& entries) {
  const Shape shape = entries.shape();
  PerSide<Array> levels = {Array::Zero(shape.rows), Array::Zero(shape.cols)};
  PerSide<Array> spreads = levels;
  const auto off = [&](const SeenEntry& entry) {
    return entry.value - levels[0][entry.lines[0]] - levels[1][entry.lines[1]];
  };
  std::vector<double> values;
  const std::vector<SeenEntry> some = entries.Spread(kEntriesForAShare);
  std::transform(some.begin(), some.end(), std::back_inserter(values), off);
  levels[0] = QuantileOf(values, 0.5);
  const auto find = [&] {
    std::vector<double> distances;
    distances.reserve(some.size());
    for (const SeenEntry& entry : some) distances.push_back(std::abs(off(entry)));
    std::erase(distances, 0.0);  // Values tied at the level tell nothing of the spread.
    const double usual = distances.empty() ? HUGE_VAL : QuantileOf(distances, 0.9);
    return PositionsWhere(entries, 8, [&](const SeenEntry& entry) {
      return std::abs(off(entry)) > kWildDistance * std::max({usual, spreads[0][entry.lines[0]],
                                                              spreads[1][entry.lines[1]]});
    });
  };
  if (find().empty()) return {};
  const int fullest = shape.rows < shape.cols ? 0 : 1;
  for (const int side : {fullest, 1 - fullest}) {
    std::vector<std::vector<double>> lines(levels[side].size());
    entries.ForEach(
        [&](const SeenEntry& entry) { lines[entry.lines[side]].push_back(off(entry)); });
    for (int64_t i = 0; i < std::ssize(lines); ++i) {
      if (std::ssize(lines[i]) < kEntriesForALevel) continue;
      const double low = QuantileOf(lines[i], 0.25);
      const double middle = QuantileOf(lines[i], 0.5);
      const double high = QuantileOf(lines[i], 0.75);
      levels[side][i] += std::clamp(0.0, low, high);
      // What nine in ten of a Gaussian stay within, by the side that wild values leave alone.
      spreads[side][i] = 2.5 * std::min(middle - low, high - middle);
    }
  }
  return find();
}

// With all of the fit but its beliefs.
OneMatrix Summarize(const EntryGrid& grid, const Completion& fit) {
  OneMatrix matrix;
  matrix.center = grid.center;
  matrix.scale = grid.scale;
  matrix.constant = grid.constant;
  matrix.mass = grid.mass;
  matrix.fit.variance = fit.variance;
  for (const int side : {0, 1}) {
    matrix.masses[side] = grid.sides[side].masses;
    matrix.means[side] = fit.sides[side].moments.Means();
  }
  // The product of both sides' errors counts with the rows.
  const PerSide<Matrix> crossing = {
      fit.sides[1].Covariance() + TimesTranspose(fit.sides[1].mean, fit.sides[1].mean),
      TimesTranspose(matrix.means[0], matrix.means[0]) / matrix.means[0].cols()};
  for (const int side : {0, 1}) {
    const Matrix form = Crossed(Crossed(crossing[side]).transpose());
    const Matrix& means = matrix.means[side];
    const Array of_means = TransposeTimes(form, means).cwiseProduct(means).colwise().sum();
    matrix.variances[side] = (fit.sides[side].moments.Expect(form) - of_means).max(0);
  }
  matrix.means[0] = Crossed(std::move(matrix.means[0]));
  return matrix;
}

std::vector<int64_t> FindWildResiduals(const EntryList& entries, const OneMatrix& matrix) {
  std::vector<double> distances;
  for (const SeenEntry& entry : entries.Spread(kEntriesForAShare)) {
    distances.push_back(std::abs(matrix.Residual(entry)));
  }
  const double usual = std::max(QuantileOf(distances, 0.9), std::sqrt(matrix.fit.variance) / 4);
  return PositionsWhere(entries, 4 * matrix.means[0].rows(), [&](const SeenEntry& entry) {
    const double off = std::abs(matrix.Residual(entry)) / kWildDistance;
    return off > usual &&
           off * off > matrix.variances[0][entry.lines[0]] + matrix.variances[1][entry.lines[1]];
  });
}

// Whether the wild entries that the matrix was fitted to hold a tenth of its squares.
bool IsMisled(const EntryList& entries, const OneMatrix& matrix, const std::vector<int64_t>& wild,
              const std::vector<int64_t>& set_aside) {
  std::vector<int64_t> fitted;
  std::set_difference(wild.begin(), wild.end(), set_aside.begin(), set_aside.end(),
                      std::back_inserter(fitted));
  double squares = 0;
  for (const int64_t position : fitted) {
    const SeenEntry entry = entries.At(position);
    squares += entry.weight * std::pow(matrix.Residual(entry), 2);
  }
  return squares > 0.1 * matrix.fit.variance * matrix.mass;
}

// A line may be the wrong one, and its wild entries right, unless more of its other entries confirm
// it than it takes to fit any.
void DoubtLines(const EntryList& entries, OneMatrix& matrix) {
  PerSide<Array> against = {Array::Zero(entries.shape().rows), Array::Zero(entries.shape().cols)};
  for (const int64_t position : matrix.wild) {
    const SeenEntry entry = entries.At(position);
    for (const int side : {0, 1}) against[side][entry.lines[side]] += entry.weight;
  }
  for (const int side : {0, 1}) {
    const Array margins = matrix.masses[side] - matrix.fit.factors() - against[side];
    matrix.variances[side] = (against[side] > 0 && margins <= 0)
                                 .select(matrix.variances[side].max(1), matrix.variances[side]);
  }
}

CompletionOptions WishesFor(const EntryGrid& grid, const Component* start,
                            const FitOptions& options) {
  CompletionOptions wishes{.seed = options.seed};
  if (start != nullptr && start->rank() > 0 && start->noise_sd) {
    wishes.start = {{start->left.topRows(grid.sides[0].count()) / grid.scale,
                     start->right.topRows(grid.sides[1].count())},
                    std::pow(*start->noise_sd / grid.scale, 2)};
  }
  // One more than is wanted shows whether the rank is too low.
  if (!options.rank.empty() && GivenComponents(options).value_or(1) == 1) {
    wishes.most_factors = options.rank[0] + 1;
  }
  wishes.most_sweeps = options.max_iterations.value_or(wishes.most_sweeps);
  return wishes;
}

}  // namespace

OneMatrix FitOneMatrix(const EntryList& entries, const Component* start, const FitOptions& options,
                       const Monitor& monitor) {
  const bool keeps_all = options.outliers == OutlierMode::kOff;
  std::vector<int64_t> set_aside = keeps_all ? std::vector<int64_t>() : FindWildValues(entries);
  for (int round = 1;; ++round) {
    const EntryGrid grid(entries.Without(set_aside));
    const bool last = keeps_all || round == kMostRounds;
    CompletionOptions wishes = WishesFor(grid, start, options);
    wishes.is_misled = [&](const Completion& fit) {
      if (last) return false;
      const OneMatrix early = Summarize(grid, fit);
      return IsMisled(entries, early, FindWildResiduals(entries, early), set_aside);
    };
    Completion fit = Complete(grid, wishes, monitor);
    OneMatrix matrix = Summarize(grid, fit);
    matrix.fit = std::move(fit);
    matrix.wild = std::move(set_aside);
    set_aside = keeps_all ? std::vector<int64_t>() : FindWildResiduals(entries, matrix);
    if (!IsMisled(entries, matrix, set_aside, matrix.wild)) {
      // No more need to leave the fit, and those that it explains after all come back.
      std::erase_if(set_aside, [&](int64_t position) {
        return !std::binary_search(matrix.wild.begin(), matrix.wild.end(), position);
      });
    } else if (last) {
      matrix.fit.stop = Stop::kOutOfSteps;
    }
    if (last || monitor.IsCancelled() || set_aside == matrix.wild) {
      DoubtLines(entries, matrix);
      return matrix;
    }
  }
}

}  // namespace mixsense
