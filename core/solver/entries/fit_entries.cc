#include "core/solver/entries/fit_entries.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/model/prediction.h"
#include "core/solver/automatic_method.h"
#include "core/solver/entries/entry_list.h"
#include "core/solver/entries/mixture_signs.h"
#include "core/solver/entries/one_matrix.h"
#include "core/solver/entries/one_matrix_report.h"
#include "core/solver/entries/seen_lines.h"
#include "core/solver/entries/subspace_clustering.h"

namespace mixsense {
namespace {

// The components together have at least the rank of their mean, and no search finds them with
// fewer entries than this for each of its unknowns.
constexpr double kEntriesPerUnknownToSearch = 4;

// Components that leave less than this share of what one matrix does are right, whatever is left.
constexpr double kSharpShare = 1e-3;

// One component that leaves less than this share is the better answer, even if it is unsure.
constexpr double kRobustShare = 0.25;

// Whether a completion, with its Gaussian noise and learnt shrinkage, is what the options ask for.
bool AllowsCompletion(const Samples& samples, const FitOptions& options) {
  return options.family.value_or(Family::kGaussian) == Family::kGaussian && !options.ridge &&
         samples.gate_count() == 0 && !samples.has(&SampleBlock::counts);
}

bool IsExact(const OneMatrix& matrix) {
  return matrix.fit.variance < 10 * kLeastEntryVariance && matrix.wild.empty();
}

bool HasEmptyLines(const Mixture& mixture) {
  return (mixture.row_counts.array() == 0).any() || (mixture.col_counts.array() == 0).any();
}

double EvidenceOf(const Estimate& estimate) {
  return estimate.log_evidence.value_or(-*estimate.bic / 2);
}

// The variance of the noisiest component, as a share of what one matrix leaves. Narrow and broad
// copies of the mean fit uneven noise well, but have more than 1: they tell nothing apart.
double ShareLeft(const Mixture& mixture, const Estimate& single) {
  double noise = 0;
  for (const Component& each : mixture.components) noise = std::max(noise, *each.noise_sd);
  // What one matrix sets aside, it leaves too.
  const OutlierClass& wild = single.mixture.outliers;
  return noise * noise /
         (std::pow(*single.mixture.components[0].noise_sd, 2) +
          wild.weight * wild.scale * wild.scale);
}

void MarkUnresolved(const Estimate* searched, Estimate& estimate) {
  if (estimate.status == EstimateStatus::kConverged)
    estimate.status = EstimateStatus::kNotConverged;
  if (searched != nullptr && searched->samples_needed) {
    estimate.status = EstimateStatus::kInsufficientSamples;
    estimate.samples_needed = searched->samples_needed;
  }
  estimate.Add({.code = "unresolved_mixture",
                .text = "The entries seem to come from several matrices, which they are too few to "
                        "tell apart, so this fit is a blend of them. Add samples, or give groups "
                        "of entries that come from one matrix."});
}

void MarkInterchangeable(Estimate& estimate) {
  estimate.status = EstimateStatus::kNotConverged;
  estimate.Add({.code = "interchangeable_lines",
                .text = "Two components share their row or column space, so entries cannot tell "
                        "which of them a row or column belongs to. Give groups of entries that "
                        "come from one matrix."});
}

// Keeps the best row for each number of components.
std::vector<SelectionRow> MergeSelections(const std::vector<SelectionRow>& chosen,
                                          const std::vector<SelectionRow>& other) {
  std::vector<SelectionRow> rows = chosen;
  for (const SelectionRow& row : other) {
    // Rows from a subsample are on another scale.
    if (!chosen.empty() && row.sample_count != chosen[0].sample_count) continue;
    const auto rival = std::find_if(rows.begin(), rows.end(), [&](const SelectionRow& each) {
      return each.components == row.components;
    });
    if (rival == rows.end()) {
      rows.push_back(row);
    } else if (chosen.size() > 1 && row.log_evidence > rival->log_evidence) {
      *rival = row;
    }
  }
  std::sort(rows.begin(), rows.end(), [](const SelectionRow& a, const SelectionRow& b) {
    return a.components < b.components;
  });
  return rows;
}

class EntriesFit {
 public:
  EntriesFit(const Samples& samples, const Mixture* start, const FitOptions& options,
             const Monitor& monitor)
      : entries_(GatherEntries(samples)),
        samples_(samples),
        given_(GivenComponents(options)),
        options_(options),
        monitor_(monitor) {
    if (start != nullptr) start_ = OnSeenLines(entries_, *start);
    const Shape seen = entries_.shape();
    for (int& rank : options_.rank) rank = std::min<int64_t>({rank, seen.rows, seen.cols});
    options_.feature_names.clear();
  }

  FitResult Run() const {
    FitResult result = AllowsCompletion(samples_, options_) ? Choose() : Search();
    if (monitor_.IsCancelled()) return {};
    RestoreShape(entries_, result.estimate);
    if (result.responsibilities.cols() > 0) return result;
    const Mixture& mixture = result.estimate.mixture;
    result.responsibilities = mixture.components.size() == 1 && mixture.outliers.weight == 0
                                  ? Matrix::Ones(samples_.held().count(), 1)
                                  : Classify(mixture, samples_)->responsibilities;
    return result;
  }

 private:
  FitResult Search() const {
    // EM cannot divide the entries of a new line among the components.
    const bool resumes = start_ && (start_->components.size() == 1 || !HasEmptyLines(*start_));
    FitResult found = FitAutomatically(OnSeenLines(entries_, samples_),
                                       resumes ? &*start_ : nullptr, options_, monitor_);
    if (found.estimate.status == EstimateStatus::kConverged && !samples_.has_groups() &&
        samples_.gate_count() == 0 &&
        HasInterchangeableLines(found.estimate.mixture, static_cast<double>(samples_.count()))) {
      MarkInterchangeable(found.estimate);
    }
    return found;
  }

  std::optional<FitResult> Cluster() const {
    const std::optional<int> side = FindGroupedSide(entries_);
    if (!side || given_ == 1) return std::nullopt;
    std::optional<FitResult> result = ClusterSubspaces(entries_, *side, options_, monitor_);
    if (!result) return std::nullopt;
    const SampleRange held = samples_.held();
    result->responsibilities = result->responsibilities.middleRows(held.begin, held.count()).eval();
    return result;
  }

  bool WantsSearch(const OneMatrix& matrix, const MixtureSigns& signs) const {
    if (given_ > 1) return true;
    const bool affordable =
        matrix.mass > kEntriesPerUnknownToSearch *
                          DegreesOfFreedom(entries_.shape(), std::max(matrix.fit.factors(), 1));
    if (given_ == 1) return affordable && signs.heavy_tailed && !options_.family;
    if (affordable && (signs.patterned || signs.heavy_tailed || signs.two_peaked)) return true;
    // Groups show a mixture that single residuals do not, and so does an earlier fit.
    return !IsExact(matrix) && ((samples_.has_groups() && !FindGroupedSide(entries_)) ||
                                (start_ && start_->components.size() > 1));
  }

  // Whether what the search found is more than a way to fit uneven noise, or leftover rank.
  bool IsBelievable(const Estimate& found, const Estimate& single, const OneMatrix& matrix,
                    const EntryList& distinct, bool mixed) const {
    const double left = IsExact(matrix) ? 0 : ShareLeft(found.mixture, single);
    if (found.mixture.components.size() == 1)
      return !mixed && (found.status == EstimateStatus::kConverged || left < kRobustShare);
    return left < kSharpShare ||
           (left < 1 && (samples_.has_groups() || !CouldSwapPlaces(distinct, found.mixture)));
  }

  FitResult Choose() const {
    if (std::optional<FitResult> clustered = Cluster()) return *std::move(clustered);
    const bool was_single = start_ && start_->components.size() == 1;
    EntryList distinct = entries_;
    const OneMatrix matrix =
        FitOneMatrix(distinct, was_single ? &start_->components[0] : nullptr, options_, monitor_);
    if (monitor_.IsCancelled()) return {};
    const MixtureSigns signs = FindMixtureSigns(distinct, matrix);
    Estimate single =
        ReportOneMatrix(distinct, matrix, !signs.patterned && !signs.two_peaked, options_);
    if (given_) single.selection.clear();
    const bool mixed = signs.two_peaked && given_ != 1;
    if (!WantsSearch(matrix, signs)) {
      if (mixed) MarkUnresolved(nullptr, single);
      return {std::move(single), {}};
    }

    FitResult found = Search();
    if (monitor_.IsCancelled()) return {};
    Estimate& other = found.estimate;
    const bool believable = IsBelievable(other, single, matrix, distinct, mixed);
    if (given_ > 1) {
      if (!believable && other.status == EstimateStatus::kConverged) MarkUnresolved(nullptr, other);
      return found;
    }
    if (believable && EvidenceOf(other) > EvidenceOf(single)) {
      other.selection = MergeSelections(other.selection, single.selection);
      return found;
    }
    if (believable) single.selection = MergeSelections(single.selection, other.selection);
    if (mixed) MarkUnresolved(&other, single);
    return {std::move(single), {}};
  }

  const EntryList entries_;
  const Samples& samples_;
  const std::optional<int> given_;
  std::optional<Mixture> start_;
  FitOptions options_;
  const Monitor& monitor_;
};

}  // namespace

FitResult FitEntries(const Samples& samples, const Mixture* start, const FitOptions& options,
                     const Monitor& monitor) {
  return EntriesFit(samples, start, options, monitor).Run();
}

}  // namespace mixsense
