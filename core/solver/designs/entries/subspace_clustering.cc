// The search for the labels; see subspace.h.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/algebra/decompositions.h"
#include "core/samples/threads.h"
#include "core/solver/designs/entries/one_matrix.h"
#include "core/solver/designs/entries/subspace.h"

namespace mixsense {
namespace {

constexpr int kUnlabelled = -1;
// Of the entry that stands in for a line whose own are all wild, so that each line has one.
constexpr double kNoWeight = 1e-30;
// The graph has an edge for each pair of these. The other lines get their labels from the fit.
constexpr int kMostGraphLines = 600;
constexpr int kMostAlternations = 12;
// In nats for each entry. Real subspaces are never exact, and a wrong split that takes in their
// misfit often has a little more evidence than the right one, though its graph is less clean.
constexpr double kDecisiveGain = 0.3;
// Of the squared residuals under the nearest other component to those under a line's own. With
// less, the labels tell apart noise levels, or nothing.
constexpr double kDistinctRatio = 1.5;

// Its responsibilities have a row for each line.
struct Clustering : Entrant {
  std::vector<int> labels = {};  // Of each line. Each component has some.

  int size() const { return static_cast<int>(estimate.mixture.components.size()); }
  bool Separates(int count) const { return size() == count && !facts.indistinct; }
};

GroupedLines GroupLines(const EntryList& entries, const std::vector<int64_t>& wild, int side) {
  GroupedLines lines{.side = side, .shape = entries.shape(), .entries = {}, .groups = {}};
  lines.entries.resize(entries.indices(side).size());
  lines.groups.resize(lines.entries.size());
  absl::flat_hash_map<int64_t, int> numbers;
  entries.Without(wild).ForEach([&](const SeenEntry& entry) {
    lines.entries[entry.lines[side]].push_back(entry);
    lines.mass += entry.weight;
  });
  entries.ForEach([&](const SeenEntry& entry) {
    std::vector<SeenEntry>& own = lines.entries[entry.lines[side]];
    if (own.empty()) own.push_back({entry.position, entry.lines, 0, 0, kNoWeight, entry.group});
    lines.groups[entry.lines[side]] =
        numbers.try_emplace(entry.group, numbers.size()).first->second;
  });
  lines.group_count = static_cast<int>(numbers.size());
  return lines;
}

// Numbers the labels in use by their first lines, so that equal partitions have equal labels.
std::vector<int> Canonical(std::vector<int> labels) {
  std::vector<int> seen;
  for (int& label : labels) {
    if (label == kUnlabelled) continue;
    const auto place = std::find(seen.begin(), seen.end(), label) - seen.begin();
    if (place == std::ssize(seen)) seen.push_back(label);
    label = static_cast<int>(place);
  }
  return labels;
}

int SumOfRanks(const FitOptions& options, int count) {
  int sum = 0;
  for (int k = 0; k < count; ++k) sum += options.rank[k % options.rank.size()];
  return sum;
}

// For one number of components. The result may have fewer.
class Clusterer {
 public:
  // `joint` is one matrix fitted to all lines.
  Clusterer(const GroupedLines& lines, const Entrant& joint, int count, const FitOptions& options,
            const Monitor& monitor)
      : lines_(lines), joint_(joint), count_(count), options_(options), monitor_(monitor) {}

  // Subspaces that pass by the origin, as those of moving bodies do, show best when the lines are
  // centred and given a constant coordinate. Others show best as they are.
  Clustering Run() const {
    if (count_ == 1) return Alternate(std::vector<int>(lines_.groups.size()));
    const std::vector<int> first = LabelsFromGraph(true);
    Clustering best = Alternate(first);
    if (MatchesJoint(best) || monitor_.IsCancelled()) return best;
    const std::vector<int> second = LabelsFromGraph(false);
    if (second == first || second == best.labels) return best;
    Clustering other = Alternate(second);
    const bool holds = best.Separates(count_) && best.facts.stop == Stop::kSettled;
    const double margin = holds ? kDecisiveGain * lines_.mass : 0;
    return other.estimate.log_evidence > *best.estimate.log_evidence + margin ? other : best;
  }

 private:
  // Whether no other labels could leave decisively less, given what one matrix for all leaves.
  bool MatchesJoint(const Clustering& clustering) const {
    const Component& joint = joint_.estimate.mixture.components[0];
    const std::vector<Component>& all = clustering.estimate.mixture.components;
    return clustering.Separates(count_) && *joint.relative_error < 0.1 &&
           std::all_of(all.begin(), all.end(), [&](const Component& own) {
             return *own.noise_sd < std::max(1.2 * *joint.noise_sd,
                                             0.01 * own.Norm() / std::sqrt(lines_.shape.size()));
           });
  }

  std::vector<int> LabelsFromGraph(bool centred) const {
    std::vector<int> fullest(lines_.groups.size());
    std::iota(fullest.begin(), fullest.end(), 0);
    if (std::ssize(fullest) > kMostGraphLines) {
      // Shuffled, since sorted input would otherwise leave a component out among equals.
      Random random(options_.seed);
      for (size_t i = 1; i < fullest.size(); ++i)
        std::swap(fullest[i], fullest[random.Below(i + 1)]);
      std::stable_sort(fullest.begin(), fullest.end(), [&](int a, int b) {
        return lines_.entries[a].size() > lines_.entries[b].size();
      });
      fullest.resize(kMostGraphLines);
    }
    const Component& joint = joint_.estimate.mixture.components[0];
    Matrix own = (lines_.side == 0 ? joint.left : joint.right)(fullest, Eigen::all);
    if (centred) own.rowwise() -= own.colwise().mean();
    const Svd svd = SvdOfProduct(own, lines_.side == 0 ? joint.right : joint.left);
    Eigen::Index width =
        std::max<Eigen::Index>((svd.values.array() > 1e-7 * svd.values[0]).count(), 1);
    if (!options_.rank.empty()) width = std::min<Eigen::Index>(width, SumOfRanks(options_, count_));
    const Matrix constant =
        Matrix::Constant(own.rows(), centred ? 1 : 0, 1 / std::sqrt(own.rows()));
    const std::vector<int> found =
        SpectralLabels(Beside(constant, svd.left.leftCols(width)), count_);
    std::vector<int> labels(lines_.groups.size(), kUnlabelled);
    for (size_t i = 0; i < found.size(); ++i) labels[fullest[i]] = found[i];
    return Canonical(labels);
  }

  // Of the given ranks, the highest goes to the component that needed it most in the last round. If
  // there was none with as many, all get the highest.
  std::vector<int> RanksFor(const std::vector<Component>& last, int count) const {
    std::vector<int> given = options_.rank;
    std::sort(given.begin(), given.end(), std::greater<>());
    if (given.empty()) return {};
    std::vector<int> ranks(count, given.front());
    if (std::ssize(last) != count || given.front() == given.back()) return ranks;
    std::vector<std::pair<double, int>> needs;
    for (int k = 0; k < count; ++k) {
      const std::vector<double> values = last[k].Spectrum();
      double need = 0;
      for (const double value : values) need += std::sqrt(value / (values[0] + 1e-300));
      needs.emplace_back(-need, k);
    }
    std::sort(needs.begin(), needs.end());
    for (int k = 0; k < count; ++k) ranks[needs[k].second] = given[k];
    return ranks;
  }

  // Facts::stop tells why it ended.
  Clustering Alternate(std::vector<int> labels) const {
    const bool ranks_differ = std::adjacent_find(options_.rank.begin(), options_.rank.end(),
                                                 std::not_equal_to<>()) != options_.rank.end();
    Clustering last;
    for (int round = 1;; ++round) {
      const int count = *std::max_element(labels.begin(), labels.end()) + 1;
      const std::vector<int> ranks = RanksFor(last.estimate.mixture.components, count);
      const bool is_whole = (!ranks_differ || last.size() == count) &&
                            std::count(labels.begin(), labels.end(), kUnlabelled) == 0;
      std::vector<double> losses = std::move(last.estimate.loss_history);
      last = FitLabels(labels, ranks);
      if (is_whole) RecordLoss(*last.estimate.log_evidence / lines_.mass, losses);
      last.estimate.loss_history = std::move(losses);
      monitor_.Report({"subspaces", round, std::nullopt});
      for (int line = 0; line < std::ssize(labels); ++line)
        last.responsibilities.row(line).maxCoeff(&labels[line]);
      if (is_whole && labels == last.labels) return last;
      if (monitor_.IsCancelled() ||
          (is_whole && round >= options_.max_iterations.value_or(kMostAlternations))) {
        last.facts.stop = monitor_.IsCancelled() ? Stop::kCancelled : Stop::kOutOfSteps;
        last.facts.steps = round;
        return last;
      }
      for (int k = 0; k < count; ++k) {
        if (std::count(labels.begin(), labels.end(), k) == 0) labels = Canonical(labels);
      }
    }
  }

  // Completes each component from its lines. `ranks` may be empty.
  Clustering FitLabels(const std::vector<int>& labels, const std::vector<int>& ranks) const {
    const int count = *std::max_element(labels.begin(), labels.end()) + 1;
    std::vector<Subspace> subspaces(count);
    ParallelFor(count, [&](int64_t k) {
      FitOptions options = options_;
      options.components = 1;
      // The joint fit has set the wild entries aside. What looks wild here is a stranger's line.
      options.outliers = OutlierMode::kOff;
      options.rank = ranks.empty() ? ranks : std::vector{ranks[k]};
      subspaces[k] = FitSubspace(lines_, labels, k, options,
                                 {.on_progress = nullptr, .cancelled = monitor_.cancelled});
    });

    Matrix scores = Matrix::Zero(lines_.group_count, count);
    Matrix squares = Matrix::Zero(count, count);  // Of each component's lines, under each.
    std::vector<int> of_group(lines_.group_count, kUnlabelled);
    for (int line = 0; line < std::ssize(labels); ++line) {
      const int label = of_group[lines_.groups[line]] = labels[line];
      for (int k = 0; k < count; ++k) {
        scores(lines_.groups[line], k) += subspaces[k].log_likelihoods[line];
        if (label != kUnlabelled) squares(label, k) += subspaces[k].squares[line];
      }
    }
    Array sizes(count);
    for (int k = 0; k < count; ++k)
      sizes[k] = std::max<double>(std::count(of_group.begin(), of_group.end(), k), 1);
    Clustering clustering{Combine(subspaces, sizes), labels};
    for (int k = 0; k < count; ++k) {
      clustering.facts.indistinct |=
          (squares.row(k).array() <= kDistinctRatio * squares(k, k)).count() != 1;
    }
    scores.rowwise() += sizes.log().matrix().transpose();
    scores.colwise() -= Vector(scores.rowwise().maxCoeff());
    Matrix chances = scores.array().exp();
    chances.array().colwise() /= Array(chances.rowwise().sum());
    clustering.responsibilities = chances(lines_.groups, Eigen::all);
    return clustering;
  }

  // The mixture of the subspaces, which hold `sizes` groups. Its scores leave out the wild entries.
  Entrant Combine(const std::vector<Subspace>& subspaces, const Array& sizes) const {
    Entrant all;
    Estimate& estimate = all.estimate;
    Facts& facts = all.facts;
    facts.samples = joint_.facts.samples;
    facts.outliers = joint_.facts.outliers;
    facts.grouped_side = lines_.side == 0 ? Side::kRows : Side::kColumns;
    estimate.samples_used = joint_.estimate.samples_used - std::ssize(facts.outliers);
    estimate.mixture.shape = lines_.shape;
    const auto free_weights = static_cast<double>(sizes.size() - 1);
    estimate.log_likelihood = (sizes * (sizes / sizes.sum()).log()).sum();
    estimate.log_evidence = *estimate.log_likelihood - free_weights * std::log(sizes.sum()) / 2;
    double unknowns = free_weights;
    for (int k = 0; k < sizes.size(); ++k) {
      const Subspace& own = subspaces[k];
      *estimate.log_likelihood += *own.estimate.log_likelihood;
      *estimate.log_evidence += *own.estimate.log_evidence;
      unknowns += own.unknowns;
      facts.usual_samples += own.facts.usual_samples;
      facts.parts.push_back(own.facts.parts[0]);
      facts.parts.back().lacks_rank = false;  // A few strangers' lines would be enough for that.
      facts.gain = std::min(facts.gain, own.facts.gain);
      facts.largest_error = own.facts.largest_error;
      facts.stop = std::max(facts.stop, own.facts.stop);
      facts.steps = std::max(facts.steps, own.facts.steps);
      Component& component = estimate.mixture.components.emplace_back(own.component());
      const double error = *component.relative_error;
      facts.grouped_error = std::max(facts.grouped_error, error);
      component.weight = sizes[k] / sizes.sum();
      component.relative_error = std::sqrt(1 - component.weight * (1 - error * error));
    }
    estimate.bic = -2 * *estimate.log_likelihood + unknowns * std::log(estimate.samples_used);
    return all;
  }

  const GroupedLines& lines_;
  const Entrant& joint_;
  const int count_;
  const FitOptions& options_;
  const Monitor& monitor_;
};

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

std::optional<Entrant> ClusterSubspaces(const EntryList& entries, int side,
                                        const FitOptions& options, const Monitor& monitor) {
  const std::optional<int> given = GivenComponents(options);
  FitOptions for_all = options;
  for_all.components = 1;
  for_all.rank.clear();
  // Each component may have an intercept of its own, and the joint rank then is one more.
  for_all.intercept = false;
  if (given && !options.rank.empty()) {
    for_all.rank = {static_cast<int>(std::min<int64_t>(
        {SumOfRanks(options, *given) + 1, entries.shape().rows, entries.shape().cols}))};
  }
  const Entrant joint =
      ReportOneMatrix(entries, FitOneMatrix(entries, nullptr, for_all, monitor), true, for_all);
  const GroupedLines lines = GroupLines(entries, joint.facts.outliers, side);
  const auto find = [&](int count) {
    const int possible = std::min<int>(count, std::ssize(lines.groups) - 1);
    return Clusterer(lines, joint, possible, options, monitor).Run();
  };
  Clustering best = find(given.value_or(1));
  if (given) return best;

  std::vector<SelectionRow> rows;
  EnterRow(best.estimate, rows);
  // One count that fails does not end the search: too few components may share a rank badly.
  for (int count = 2; count <= std::min(best.size() + 2, kMaxComponents) &&
                      count < lines.group_count && !monitor.IsCancelled();
       ++count) {
    Clustering more = find(count);
    if (!more.Separates(count)) continue;
    EnterRow(more.estimate, rows);
    if (more.estimate.log_evidence > best.estimate.log_evidence) best = std::move(more);
  }
  if (best.size() == 1) return std::nullopt;
  best.estimate.selection = std::move(rows);
  return best;
}

}  // namespace mixsense
