#include "core/solver/prepare/ties.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "core/samples/passes.h"

namespace mixsense {

Ties FindTies(const Samples& samples) {
  // A subsample shows any ties that matter.
  const Samples some = samples.Unshared().Spread(4096);
  const Vector responses = Responses(some);
  const Vector counts = ValuesOf(some, &SampleBlock::counts, 1);
  std::vector<std::pair<double, double>> sorted(responses.size());
  for (Eigen::Index i = 0; i < responses.size(); ++i) sorted[i] = {responses[i], counts[i]};
  std::sort(sorted.begin(), sorted.end());
  Ties ties;
  std::vector<double> gaps;
  double run = 0;
  double longest = 0;
  for (size_t i = 0; i < sorted.size(); ++i) {
    if (i > 0 && sorted[i].first > sorted[i - 1].first) {
      gaps.push_back(sorted[i].first - sorted[i - 1].first);
      run = 0;
    }
    run += sorted[i].second;
    if (run > longest) ties.commonest = sorted[i].first;
    longest = std::max(longest, run);
  }
  const double total = counts.sum();
  if (longest > std::max(4.0, 0.02 * total)) ties.share = longest / total;
  if (!gaps.empty() && static_cast<double>(gaps.size() + 1) < 0.9 * total) {
    // The sparse tails have wider gaps, and a few values may lie off the grid.
    const auto quartile = gaps.begin() + std::ssize(gaps) / 4;
    std::nth_element(gaps.begin(), quartile, gaps.end());
    ties.grid = *quartile;
  }
  return ties;
}

}  // namespace mixsense
