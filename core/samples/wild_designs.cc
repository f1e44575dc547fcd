#include <algorithm>
#include <type_traits>

#include "core/samples/map_merge.h"
#include "core/samples/screening.h"

namespace mixsense {
namespace {

constexpr double kUsualShare = 0.9;

// The usual size of the values that are not 0, so that a rare 1 among zeros is usual. If they are
// only a few, the least of them.
double UsualSize(Vector sizes) {
  double* begin = sizes.data();
  const auto count = std::remove(begin, begin + sizes.size(), 0.0) - begin;
  if (count == 0) return 0;
  double* at = begin + static_cast<int64_t>(kUsualShare * static_cast<double>(count - 1));
  std::nth_element(begin, at, begin + count);
  return *at;
}

// The held samples' designs in float64, with a column for each.
Matrix RecordsOf(const Samples& samples) {
  const int64_t width = samples.design().width();
  Matrix records(width, samples.held().count());
  ForEachBlock(samples, 0, records.cols(), 256, [&](const SampleBlock& block, int64_t first) {
    WithDesigns(block, [&](const auto* designs) {
      std::copy_n(designs, block.count * width, &records(0, first));
    });
  });
  return records;
}

}  // namespace

std::vector<int64_t> FindWildDesigns(const Samples& samples, bool by_feature, double factor) {
  const int64_t width = samples.design().width();
  const Samples few = samples.Spread(by_feature ? std::max<int64_t>(10'000 / width, 200) : 15);
  Matrix some = GatherRows(few, RecordsOf(few).transpose());
  Array center(width);
  Array scales = Array::Ones(width);
  for (int64_t j = 0; j < width; ++j) {
    double* column = some.col(j).data();
    std::nth_element(column, column + some.rows() / 2, column + some.rows());
    center[j] = column[some.rows() / 2];
    if (!by_feature) continue;
    const double spread = UsualSize((some.col(j).array() - center[j]).abs());
    scales[j] = spread > 0 ? 1 / spread : 0;
  }
  const Eigen::ArrayXf single_center = center.cast<float>();
  const Eigen::ArrayXf single_scales = scales.cast<float>();
  Vector squares(samples.held().count());
  MapSum(squares.size(), {.per_sample = 2 * width}, [&](int64_t begin, int64_t end) {
    ForEachBlock(samples, begin, end, 256, [&](const SampleBlock& block, int64_t first) {
      ForEachRecord(block, width, [&]<typename T>(const T* values, int64_t i) {
        const Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>> record(values, width);
        double& sum = squares[first + i] = 0;
        if constexpr (std::is_same_v<T, float>)
          sum = ((record - single_center) * single_scales).square().sum();
        // Float32 is several times as fast, but its squares may be out of range.
        if (!(sum > 1e-20 && sum < 1e30))
          sum = ((record.template cast<double>() - center) * scales).square().sum();
      });
    });
    return 0;
  });
  const Vector all = GatherRows(samples, squares);
  const double most = factor * factor * UsualSize(all);
  std::vector<int64_t> wild;
  for (int64_t i = 0; i < all.size(); ++i) {
    if (all[i] > most) wild.push_back(i);
  }
  return wild;
}

Samples Without(const Samples& samples, const std::vector<int64_t>& positions) {
  if (positions.empty()) return samples;
  std::vector<int64_t> others;
  auto next = positions.begin();
  for (int64_t i = 0; i < samples.count(); ++i) {
    if (next != positions.end() && *next == i) {
      ++next;
    } else {
      others.push_back(i);
    }
  }
  return samples.Select(others);
}

}  // namespace mixsense
