#include "core/solver/entries/one_matrix.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <optional>
#include <utility>

#include "core/solver/entries/entry_grid.h"

namespace mixsense {
namespace {

// An entry is wild if it is off by this many times what nine in ten stay within. For Gaussian noise
// that is 13 standard deviations; nothing on a bounded scale of ratings gets there.
constexpr double kWildDistance = 8;
constexpr int64_t kEntriesForAQuantile = 4000;
// A fit without the wildest entries shows the next wildest.
constexpr int kMostRounds = 8;

double QuantileOf(std::vector<double> values, double share) {
  if (values.empty()) return 0;
  const auto place = values.begin() + static_cast<int64_t>(share * values.size());
  std::nth_element(values.begin(), place, values.end());
  return *place;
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

// Before any fit. Values tied at the median tell nothing of the spread.
std::vector<int64_t> FindWildValues(const EntryList& entries) {
  std::vector<double> values;
  for (const SeenEntry& entry : entries.Spread(kEntriesForAQuantile)) values.push_back(entry.value);
  const double median = QuantileOf(values, 0.5);
  for (double& value : values) value = std::abs(value - median);
  std::erase(values, 0.0);
  if (values.empty()) return {};
  const double reach = kWildDistance * QuantileOf(values, 0.9);
  return PositionsWhere(
      entries, 8, [&](const SeenEntry& entry) { return std::abs(entry.value - median) > reach; });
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
  for (const SeenEntry& entry : entries.Spread(kEntriesForAQuantile)) {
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
    entries.ForEach(position, position + 1, [&](const SeenEntry& entry) {
      squares += entry.weight * std::pow(matrix.Residual(entry), 2);
    });
  }
  return squares > 0.1 * matrix.fit.variance * matrix.mass;
}

// A line may be the wrong one, and its wild entries right, unless more of its other entries confirm
// it than it takes to fit any.
void DoubtLines(const EntryList& entries, OneMatrix& matrix) {
  PerSide<Array> against = {Array::Zero(entries.shape().rows), Array::Zero(entries.shape().cols)};
  for (const int64_t position : matrix.wild) {
    entries.ForEach(position, position + 1, [&](const SeenEntry& entry) {
      for (const int side : {0, 1}) against[side][entry.lines[side]] += entry.weight;
    });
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

EntryList Without(EntryList entries, const std::vector<int64_t>& positions) {
  entries.LeaveOut(positions);
  return entries;
}

}  // namespace

OneMatrix FitOneMatrix(EntryList& entries, const Component* start, const FitOptions& options,
                       const Monitor& monitor) {
  const bool keeps_all = options.outliers == OutlierMode::kOff;
  std::vector<int64_t> set_aside = keeps_all ? std::vector<int64_t>() : FindWildValues(entries);
  std::optional<EntryGrid> grid(std::in_place, Without(entries, set_aside));
  std::vector<int64_t> copies = FindCopiedEntries(Without(entries, set_aside), *grid);
  entries.LeaveOut(copies);
  for (int round = 1;; ++round) {
    if (round > 1 || !copies.empty()) grid.emplace(Without(entries, set_aside));
    const bool last = keeps_all || round == kMostRounds;
    CompletionOptions wishes = WishesFor(*grid, start, options);
    wishes.is_misled = [&](const Completion& fit) {
      if (last) return false;
      const OneMatrix early = Summarize(*grid, fit);
      return IsMisled(entries, early, FindWildResiduals(entries, early), set_aside);
    };
    Completion fit = Complete(*grid, wishes, monitor);
    OneMatrix matrix = Summarize(*grid, fit);
    matrix.fit = std::move(fit);
    const std::vector<int64_t> wild =
        keeps_all ? std::vector<int64_t>() : FindWildResiduals(entries, matrix);
    if (last || monitor.IsCancelled() || !IsMisled(entries, matrix, wild, set_aside)) {
      std::set_intersection(set_aside.begin(), set_aside.end(), wild.begin(), wild.end(),
                            std::back_inserter(matrix.wild));
      matrix.copies = std::move(copies);
      DoubtLines(entries, matrix);
      return matrix;
    }
    set_aside = wild;
  }
}

}  // namespace mixsense
