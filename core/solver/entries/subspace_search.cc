#include "core/solver/entries/subspace_search.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <utility>

#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/samples/threads.h"
#include "core/solver/entries/spectral_labels.h"

namespace mixsense {
namespace {

constexpr int kUnlabelled = -1;
// The graph has an edge for each pair of these. The other lines get their labels from the fit.
constexpr int kMostGraphLines = 600;
constexpr int kMostAlternations = 12;
constexpr int kRandomStarts = 4;
// In nats for each entry. Real subspaces are never exact, and a wrong split that takes in their
// misfit often has a little more evidence than the right one, though its graph is less clean.
constexpr double kDecisiveGain = 0.3;
// Of the squared residuals under the nearest other component to those under a line's own.
constexpr double kDistinctRatio = 1.5;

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

class SubspaceSearch {
 public:
  SubspaceSearch(const GroupedLines& lines, int count, const FitOptions& options,
                 const Monitor& monitor)
      : lines_(lines), count_(count), options_(options), monitor_(monitor) {
    for (const std::vector<SeenEntry>& entries : lines.entries) {
      for (const SeenEntry& entry : entries) mass_ += entry.weight;
    }
  }

  // Subspaces that pass by the origin, as those of moving bodies do, show best when the lines are
  // centred and given a constant coordinate. Others show best as they are.
  Clustering Run(const Component& joint) const {
    const std::vector<int> first = LabelsFromGraph(joint, true);
    Clustering best = Alternate(first);
    if (count_ == 1) return best;
    const std::vector<int> second = LabelsFromGraph(joint, false);
    bool confirmed = second == first || second == best.labels;
    const auto attempt = [&](const std::vector<int>& labels) {
      Clustering other = Alternate(labels);
      confirmed = Canonical(other.labels) == Canonical(best.labels);
      const bool is_whole = best.distinct && std::ssize(best.subspaces) == count_;
      if (other.log_evidence > best.log_evidence + (is_whole ? kDecisiveGain * mass_ : 0)) {
        best = std::move(other);
      }
    };
    if (!confirmed && !MatchesJoint(best, joint)) attempt(second);
    Random random(options_.seed, count_);
    for (int start = 0; start < kRandomStarts && !confirmed && !MatchesJoint(best, joint);
         ++start) {
      std::vector<int> labels(lines_.groups.size());
      for (int& label : labels) label = static_cast<int>(random.Below(count_));
      if (!options_.rank.empty() && !monitor_.IsCancelled()) attempt(Canonical(labels));
    }
    return best;
  }

 private:
  // Whether no other labels could leave decisively less, given what one matrix for all leaves.
  bool MatchesJoint(const Clustering& clustering, const Component& joint) const {
    return clustering.distinct && std::ssize(clustering.subspaces) == count_ &&
           *joint.relative_error < 0.1 &&
           std::all_of(clustering.subspaces.begin(), clustering.subspaces.end(),
                       [&](const Subspace& each) {
                         const Component& own = each.estimate.mixture.components[0];
                         return *own.noise_sd <
                                std::max(1.2 * *joint.noise_sd,
                                         0.01 * own.Norm() / std::sqrt(lines_.shape.size()));
                       });
  }

  std::vector<int> LabelsFromGraph(const Component& joint, bool centred) const {
    std::vector<int> fullest(lines_.groups.size());
    if (count_ == 1) return fullest;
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
    Matrix own = (lines_.side == 0 ? joint.left : joint.right)(fullest, Eigen::all);
    if (centred) own.rowwise() -= own.colwise().mean();
    const Svd svd = SvdOfProduct(own, lines_.side == 0 ? joint.right : joint.left);
    Eigen::Index width =
        std::max<Eigen::Index>((svd.values.array() > 1e-7 * svd.values[0]).count(), 1);
    if (!options_.rank.empty()) {
      int ranks = 0;
      for (int k = 0; k < count_; ++k) ranks += options_.rank[k % options_.rank.size()];
      width = std::min<Eigen::Index>(width, ranks);
    }
    const Matrix constant =
        Matrix::Constant(own.rows(), centred ? 1 : 0, 1 / std::sqrt(own.rows()));
    const std::vector<int> found =
        SpectralLabels(Beside(constant, svd.left.leftCols(width)), count_);
    std::vector<int> labels(lines_.groups.size(), kUnlabelled);
    for (size_t i = 0; i < found.size(); ++i) labels[fullest[i]] = found[i];
    return Canonical(labels);
  }

  // With one rank for each component, the highest goes to the one that needs it most.
  std::vector<int> RanksFor(const std::vector<Subspace>& subspaces, int count) const {
    std::vector<int> given = options_.rank;
    std::sort(given.begin(), given.end(), std::greater<>());
    if (given.empty()) return {};
    std::vector<int> ranks(count, given.front());
    if (subspaces.empty() || given.front() == given.back()) return ranks;
    std::vector<std::pair<double, int>> needs;
    for (int k = 0; k < count; ++k) {
      const std::vector<double> values = subspaces[k].estimate.mixture.components[0].Spectrum();
      double need = 0;
      for (const double value : values) need += std::sqrt(value / (values[0] + 1e-300));
      needs.emplace_back(-need, k);
    }
    std::sort(needs.begin(), needs.end());
    for (int k = 0; k < count; ++k) ranks[needs[k].second] = given[k];
    return ranks;
  }

  Clustering Alternate(std::vector<int> labels) const {
    Clustering clustering;
    for (int round = 1;; ++round) {
      const int count = *std::max_element(labels.begin(), labels.end()) + 1;
      if (count != std::ssize(clustering.subspaces)) clustering.subspaces.clear();
      const std::vector<int> ranks = RanksFor(clustering.subspaces, count);
      const bool ranks_are_open = clustering.subspaces.empty() && options_.rank.size() > 1 &&
                                  std::adjacent_find(options_.rank.begin(), options_.rank.end(),
                                                     std::not_equal_to<>()) != options_.rank.end();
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
      clustering.subspaces = std::move(subspaces);
      clustering.labels = labels;
      labels = Assign(clustering);
      monitor_.Report({"subspaces", round, std::nullopt});
      const bool still = labels == clustering.labels && !ranks_are_open;
      const bool is_labelled =
          std::count(clustering.labels.begin(), clustering.labels.end(), kUnlabelled) == 0;
      if (still || (is_labelled && (round >= kMostAlternations || monitor_.IsCancelled())))
        return clustering;
      for (int k = 0; k < count; ++k) {
        if (std::count(labels.begin(), labels.end(), k) == 0) labels = Canonical(labels);
      }
    }
  }

  // Fills in the rest of the clustering, and returns the labels that it makes likeliest.
  std::vector<int> Assign(Clustering& clustering) const {
    const auto count = static_cast<int>(clustering.subspaces.size());
    const auto lines = static_cast<int>(clustering.labels.size());
    Matrix scores = Matrix::Zero(lines_.group_count, count);
    Matrix squares = Matrix::Zero(count, count);  // Of each component's lines, under each.
    std::vector<int> of_group(lines_.group_count, kUnlabelled);
    for (int line = 0; line < lines; ++line) {
      const int label = of_group[lines_.groups[line]] = clustering.labels[line];
      for (int k = 0; k < count; ++k) {
        scores(lines_.groups[line], k) += clustering.subspaces[k].log_likelihoods[line];
        if (label != kUnlabelled) squares(label, k) += clustering.subspaces[k].squares[line];
      }
    }
    Array sizes(count);
    clustering.log_evidence = clustering.log_likelihood = 0;
    clustering.distinct = true;
    for (int k = 0; k < count; ++k) {
      sizes[k] = std::max<double>(std::count(of_group.begin(), of_group.end(), k), 1);
      clustering.log_evidence += *clustering.subspaces[k].estimate.log_evidence;
      clustering.log_likelihood += *clustering.subspaces[k].estimate.log_likelihood;
      clustering.distinct &=
          (squares.row(k).array() <= kDistinctRatio * squares(k, k)).count() == 1;
    }
    clustering.weights = sizes / sizes.sum();
    const Array log_weights = clustering.weights.array().log();
    clustering.log_likelihood += (sizes * log_weights).sum();
    clustering.log_evidence +=
        (sizes * log_weights).sum() - (count - 1) * std::log(sizes.sum()) / 2;
    scores.rowwise() += log_weights.matrix().transpose();
    scores.colwise() -= Vector(scores.rowwise().maxCoeff());
    clustering.chances = scores.array().exp();
    clustering.chances.array().colwise() /= Array(clustering.chances.rowwise().sum());
    std::vector<int> labels(lines);
    for (int line = 0; line < lines; ++line)
      scores.row(lines_.groups[line]).maxCoeff(&labels[line]);
    return labels;
  }

  const GroupedLines& lines_;
  const int count_;
  const FitOptions& options_;
  const Monitor& monitor_;
  double mass_ = 0;
};

}  // namespace

Clustering FindSubspaces(const GroupedLines& lines, const Component& joint, int count,
                         const FitOptions& options, const Monitor& monitor) {
  return SubspaceSearch(lines, count, options, monitor).Run(joint);
}

}  // namespace mixsense
