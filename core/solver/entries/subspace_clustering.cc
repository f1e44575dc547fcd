#include "core/solver/entries/subspace_clustering.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/solver/entries/one_matrix.h"
#include "core/solver/entries/one_matrix_report.h"
#include "core/solver/entries/subspace_search.h"

namespace mixsense {
namespace {

// Of the entry that stands in for a line whose own are all wild, so that each line has one.
constexpr double kNoWeight = 1e-30;

GroupedLines GroupLines(const EntryList& entries, const EntryList& tame, int side) {
  GroupedLines lines{.side = side, .shape = entries.shape(), .entries = {}, .groups = {}};
  lines.entries.resize(entries.indices(side).size());
  lines.groups.resize(lines.entries.size());
  absl::flat_hash_map<int64_t, int> numbers;
  tame.ForEach([&](const SeenEntry& entry) { lines.entries[entry.lines[side]].push_back(entry); });
  entries.ForEach([&](const SeenEntry& entry) {
    std::vector<SeenEntry>& own = lines.entries[entry.lines[side]];
    if (own.empty()) own.push_back({entry.position, entry.lines, 0, 0, kNoWeight, entry.group});
    lines.groups[entry.lines[side]] =
        numbers.try_emplace(entry.group, numbers.size()).first->second;
  });
  lines.group_count = static_cast<int>(numbers.size());
  return lines;
}

SelectionRow RowOfClustering(const Clustering& clustering, const GroupedLines& lines,
                             int64_t samples) {
  SelectionRow row{.components = static_cast<int>(clustering.subspaces.size()),
                   .ranks = {},
                   .log_likelihood = clustering.log_likelihood,
                   .sample_count = samples,
                   .log_evidence = clustering.log_evidence,
                   .noise = "gaussian"};
  const int64_t crossing = lines.side == 0 ? lines.shape.cols : lines.shape.rows;
  double unknowns = -1;
  for (int k = 0; k < row.components; ++k) {
    const int rank = clustering.subspaces[k].estimate.mixture.components[0].rank();
    row.ranks.push_back(rank);
    const int64_t own = std::count(clustering.labels.begin(), clustering.labels.end(), k);
    unknowns += static_cast<double>(DegreesOfFreedom({own, crossing}, rank) + 3);
  }
  std::sort(row.ranks.rbegin(), row.ranks.rend());
  row.bic = -2 * row.log_likelihood + unknowns * std::log(samples);
  return row;
}

void JudgeClustering(const Clustering& clustering, int wanted, Estimate& estimate) {
  estimate.status = EstimateStatus::kConverged;
  for (const Subspace& subspace : clustering.subspaces) {
    if (subspace.estimate.status == EstimateStatus::kConverged) continue;
    estimate.status = subspace.estimate.status;
    if (subspace.estimate.samples_needed) estimate.samples_needed = 2 * estimate.samples_used;
  }
  if (estimate.samples_needed) {
    estimate.status = EstimateStatus::kInsufficientSamples;
    estimate.Add({.code = "too_few_samples",
                  .text = "The groups of a component have too few entries to determine it. Add "
                          "samples, or ask for fewer components."});
  } else if (!clustering.distinct || std::ssize(clustering.subspaces) < wanted) {
    estimate.status = EstimateStatus::kNotConverged;
    estimate.Add({.code = "components_not_separated",
                  .text = absl::StrCat("The groups do not fall into ", wanted,
                                       " distinct subspaces. Ask for fewer, or add samples.")});
  } else if (estimate.status == EstimateStatus::kNotConverged) {
    estimate.Add({.code = "still_moving",
                  .text = "A component was still moving at the last iteration. Allow more."});
  }
}

// Components that were asked for and not found repeat the first, which changes no likelihood.
void RepeatFirst(int wanted, Clustering& clustering) {
  const auto found = static_cast<int>(clustering.subspaces.size());
  const int copies = wanted - found + 1;
  clustering.subspaces.resize(wanted, Subspace(clustering.subspaces[0]));
  clustering.weights[0] /= copies;
  clustering.chances.col(0) /= copies;
  clustering.weights.conservativeResizeLike(Vector::Constant(wanted, clustering.weights[0]));
  clustering.chances =
      Beside(clustering.chances, clustering.chances.col(0).replicate(1, copies - 1));
}

FitResult ReportClustering(const EntryList& entries, const GroupedLines& lines, int wanted,
                           Clustering clustering) {
  FitResult result;
  Estimate& estimate = result.estimate;
  const SelectionRow row = RowOfClustering(clustering, lines, entries.count());
  estimate.samples_used = row.sample_count;
  estimate.log_likelihood = row.log_likelihood;
  estimate.bic = row.bic;
  estimate.log_evidence = row.log_evidence;
  estimate.loss_history = clustering.subspaces[0].estimate.loss_history;
  estimate.mixture.shape = lines.shape;
  JudgeClustering(clustering, wanted, estimate);
  RepeatFirst(wanted, clustering);
  double worst = 0;
  for (int k = 0; k < wanted; ++k) {
    Component& component = estimate.mixture.components.emplace_back(
        clustering.subspaces[k].estimate.mixture.components[0]);
    component.weight = clustering.weights[k];
    const double own = *component.relative_error;
    worst = std::max(worst, own);
    component.relative_error = std::sqrt(1 - component.weight * (1 - own * own));
  }
  estimate.Add({.code = "grouped_lines",
                .text = absl::StrFormat(
                    "The groups are whole %1$ss, so a component is known only in its own %1$ss, to "
                    "a relative error of %2$.2g or less. In the others it holds the nearest point "
                    "of its subspace, which its relative error counts as unknown.",
                    lines.side == 0 ? "row" : "column", worst)});
  const Matrix chances = clustering.chances(Eigen::all, NumberByWeight(estimate.mixture));
  result.responsibilities.resize(entries.count(), wanted);
  entries.ForEach([&](const SeenEntry& entry) {
    result.responsibilities.row(entry.position) =
        chances.row(lines.groups[entry.lines[lines.side]]);
  });
  return result;
}

}  // namespace

std::optional<int> FindGroupedSide(const EntryList& entries) {
  if (!entries.samples().has_groups()) return std::nullopt;
  for (const int side : {1, 0}) {
    std::vector<int64_t> groups(entries.indices(side).size(), kNoGroup);
    bool whole = true;
    entries.ForEach([&](const SeenEntry& entry) {
      int64_t& group = groups[entry.lines[side]];
      whole &= entry.group != kNoGroup && (group == kNoGroup || group == entry.group);
      group = entry.group;
    });
    if (whole && std::count(groups.begin(), groups.end(), groups[0]) < std::ssize(groups))
      return side;
  }
  return std::nullopt;
}

std::optional<FitResult> ClusterSubspaces(const EntryList& entries, int side,
                                          const FitOptions& options, const Monitor& monitor) {
  const std::optional<int> given = GivenComponents(options);
  FitOptions for_all = options;
  for_all.components = 1;
  for_all.rank.clear();
  // Each component may have an intercept of its own, and the joint rank then is one more.
  for_all.intercept = false;
  if (given && !options.rank.empty()) {
    int ranks = 1;
    for (int k = 0; k < *given; ++k) ranks += options.rank[k % options.rank.size()];
    for_all.rank = {
        static_cast<int>(std::min<int64_t>({ranks, entries.shape().rows, entries.shape().cols}))};
  }
  EntryList tame = entries;
  const OneMatrix matrix = FitOneMatrix(tame, nullptr, for_all, monitor);
  const Estimate joint = ReportOneMatrix(tame, matrix, true, for_all);
  tame.LeaveOut(matrix.wild);
  const GroupedLines lines = GroupLines(entries, tame, side);
  const auto find = [&](int count) {
    const int possible = std::min<int>(count, std::ssize(lines.groups) - 1);
    return FindSubspaces(lines, joint.mixture.components[0], possible, options, monitor);
  };
  const auto report = [&](int wanted, Clustering clustering) {
    FitResult result = ReportClustering(entries, lines, wanted, std::move(clustering));
    for (const Finding& finding : joint.findings) {
      if (!finding.samples.empty()) result.estimate.Add(finding);
    }
    return result;
  };
  if (given) return report(*given, find(*given));

  Clustering best = find(1);
  std::vector<SelectionRow> rows = {RowOfClustering(best, lines, entries.count())};
  // One count that fails does not end the search: too few components may share a rank badly.
  for (int count = 2; count <= std::min<int>(best.subspaces.size() + 2, kMaxComponents) &&
                      count < lines.group_count && !monitor.IsCancelled();
       ++count) {
    Clustering more = find(count);
    if (std::ssize(more.subspaces) < count || !more.distinct) continue;
    rows.push_back(RowOfClustering(more, lines, entries.count()));
    if (more.log_evidence > best.log_evidence) best = std::move(more);
  }
  const auto count = static_cast<int>(best.subspaces.size());
  if (count == 1) return std::nullopt;
  FitResult result = report(count, std::move(best));
  result.estimate.selection = std::move(rows);
  return result;
}

}  // namespace mixsense
