#include "core/solver/designs/entries/entries.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "core/model/noise/additive.h"
#include "core/model/prediction.h"
#include "core/samples/outer_passes.h"
#include "core/samples/screening.h"
#include "core/solver/designs/entries/mixture_signs.h"
#include "core/solver/designs/entries/row_search.h"
#include "core/solver/designs/entries/seen_lines.h"
#include "core/solver/designs/entries/subspace.h"
#include "core/solver/designs/outer/outer.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// With so many entries for each unknown, the search can take a blur of several matrices apart. A
// matrix has only so many entries, so real ones never get much further.
constexpr double kEntriesPerUnknownToSplit = 6;
// Components that leave less than this share of what one matrix does are right, whatever is left.
constexpr double kSharpShare = 1e-3;

// How much each sample speaks against its row and its column. One that is far from every part,
// though no outlier class took it, is most likely of a line that was fitted to the wrong samples.
Vector Strays(const Problem& problem, const Candidate& candidate) {
  constexpr double kFarDeviance = 25;
  constexpr double kWeightIfFar = 2;
  const Noise& noise = *candidate.noise;
  if (!noise.allows_outliers()) return candidate.posterior.outliers;
  Array nearest = Array::Constant(problem.held(), HUGE_VAL);
  for (int k = 0; k < candidate.size(); ++k) {
    const Run run = RunOf(problem.observed(), candidate.residuals, k, 0, problem.held());
    nearest = nearest.min(noise.Deviances(run, candidate.parts[k].spread));
  }
  const Array outliers = candidate.posterior.outliers;
  return outliers + (nearest > kFarDeviance).select(kWeightIfFar * (1 - outliers), 0.0);
}

// The lines in which part k has no more entries than its rank and the strays.
ThinLines FindThinLines(const Problem& problem, const Candidate& candidate, int k) {
  ThinLines thin;
  const Matrix shares =
      Beside(candidate.posterior.responsibilities.col(k), Strays(problem, candidate));
  for (const Side side : {Side::kRows, Side::kColumns}) {
    const Matrix counts = SideSums(problem.samples(), side, shares);
    for (Eigen::Index i = 0; i < counts.rows(); ++i) {
      if (counts(i, 0) < candidate.parts[k].matrix.rank() + 0.5 + counts(i, 1))
        (side == Side::kRows ? thin.rows : thin.cols).push_back(i);
    }
  }
  const Shape shape = problem.shape();
  const auto sound = (shape.rows - std::ssize(thin.rows)) * (shape.cols - std::ssize(thin.cols));
  thin.share = 1 - static_cast<double>(sound) / static_cast<double>(shape.size());
  return thin;
}

// A thin row may be wrong by its own size and by that of a usual row.
double SquaresOfThinLines(const ThinLines& thin, const Component& component) {
  const Vector sizes = component.left.colwise().norm();
  return thin.share * std::pow(component.Norm(), 2) +
         (component.left(thin.rows, Eigen::all) * sizes.asDiagonal()).squaredNorm() +
         (component.right(thin.cols, Eigen::all) * sizes.asDiagonal()).squaredNorm();
}

// The variance of the noisiest component, as a share of what one matrix leaves or sets aside.
double ShareLeft(const Mixture& mixture, const Mixture& single) {
  double noise = 0;
  for (const Component& each : mixture.components) noise = std::max(noise, *each.noise_sd);
  return noise * noise /
         (std::pow(*single.components[0].noise_sd, 2) +
          single.outliers.weight * std::pow(single.outliers.scale, 2));
}

class EntriesFit {
 public:
  EntriesFit(const Samples& samples, const Mixture* start, const FitOptions& options,
             const Monitor& monitor)
      : samples_(samples),
        all_(GatherEntries(samples)),
        // Counts already say which rows stand for several samples.
        copies_(samples.has(&SampleBlock::counts) ? std::vector<int64_t>()
                                                  : FindCopiedEntries(all_)),
        entries_(all_.Without(copies_)),
        grouped_side_(FindGroupedSide(all_)),
        given_(GivenComponents(options)),
        options_(options),
        monitor_(monitor) {
    if (start != nullptr) start_ = OnSeenLines(all_, *start);
    const Shape seen = all_.shape();
    for (int& rank : options_.rank) rank = std::min<int64_t>({rank, seen.rows, seen.cols});
    options_.feature_names.clear();
  }

  Entrant Run() const {
    // A completion has Gaussian noise, and learns its own shrinkage.
    const bool completes = NoisesFor(options_.family).front() == &GaussianNoise() &&
                           !options_.ridge && samples_.gate_count() == 0 &&
                           !samples_.has(&SampleBlock::counts);
    std::optional<Entrant> winner = completes ? Cluster() : Search();
    if (!winner) winner = CompleteOrSearch();
    if (monitor_.IsCancelled()) return {};
    RestoreShape(all_, *winner);
    winner->facts.dropped_copies = copies_;
    if (winner->responsibilities.cols() > 0) return *std::move(winner);
    const Mixture& mixture = winner->estimate.mixture;
    winner->responsibilities = mixture.components.size() == 1 && mixture.outliers.weight == 0
                                   ? Matrix::Ones(samples_.held().count(), 1)
                                   : Classify(mixture, samples_)->responsibilities;
    return *std::move(winner);
  }

 private:
  Entrant Search() const {
    // EM cannot divide the entries of a new line among the components.
    const bool resumes = start_ && (start_->components.size() == 1 ||
                                    (start_->row_counts.all() && start_->col_counts.all()));
    const Samples distinct = Without(OnSeenLines(all_, samples_), copies_);
    Entrant found = FitAutomatically(EntryDesigns(), distinct, resumes ? &*start_ : nullptr,
                                     options_, monitor_);
    found.estimate.samples_used = distinct.count();
    if (!copies_.empty()) found.responsibilities = Matrix();
    return found;
  }

  std::optional<Entrant> Cluster() const {
    if (!grouped_side_ || given_ == 1) return std::nullopt;
    std::optional<Entrant> found = ClusterSubspaces(entries_, *grouped_side_, options_, monitor_);
    if (!found) return std::nullopt;
    std::vector<int> lines;
    all_.ForEach(samples_.held().begin, samples_.held().end,
                 [&](const SeenEntry& entry) { lines.push_back(entry.lines[*grouped_side_]); });
    found->responsibilities = found->responsibilities(lines, Eigen::all).eval();
    return found;
  }

  bool WantsSearch(const OneMatrix& matrix, const MixtureSigns& signs) const {
    if (given_ > 1) return true;
    // The components together have at least the rank of their mean.
    const bool affordable =
        matrix.mass > kUsualEntriesPerUnknown *
                          DegreesOfFreedom(entries_.shape(), std::max(matrix.fit.factors(), 1));
    if (given_ == 1) return affordable && signs.heavy_tailed && !options_.family;
    if (affordable && (signs.patterned || signs.heavy_tailed || signs.two_peaked)) return true;
    // Groups show a mixture that single residuals do not, and so does an earlier fit.
    return !matrix.is_exact() &&
           ((samples_.has_groups() && !grouped_side_) || (start_ && start_->components.size() > 1));
  }

  Entrant CompleteOrSearch() const {
    const bool was_single = start_ && start_->components.size() == 1;
    const OneMatrix matrix =
        FitOneMatrix(entries_, was_single ? &start_->components[0] : nullptr, options_, monitor_);
    if (monitor_.IsCancelled()) return {};
    const MixtureSigns signs = FindMixtureSigns(entries_, matrix);
    Entrant best =
        ReportOneMatrix(entries_, matrix, !signs.patterned && !signs.two_peaked, options_);
    best.facts.blended = signs.two_peaked && given_ != 1;
    std::vector<SelectionRow> rows;
    if (WantsSearch(matrix, signs)) {
      Entrant found = Search();
      if (monitor_.IsCancelled()) return {};
      const bool stands = Compare(matrix, best, found);
      if (given_ > 1) return found;
      if (stands) {
        rows = found.estimate.selection;
        if (found.estimate.log_evidence > best.estimate.log_evidence) std::swap(best, found);
        EnterRow(found.estimate, rows);
      }
    }
    EnterRow(best.estimate, rows);
    best.estimate.selection = given_ ? std::vector<SelectionRow>() : rows;
    return best;
  }

  // Adds the facts that show when the search's fit is held against one matrix. Returns whether it
  // is more than a way to fit uneven noise or leftover rank, which the evidence would reward as
  // well.
  bool Compare(const OneMatrix& matrix, const Entrant& single, Entrant& found) const {
    const Mixture& mixture = found.estimate.mixture;
    Facts& facts = found.facts;
    if (mixture.components.size() == 1) {
      facts.blended = single.facts.blended;
      return !facts.parts[0].lacks_rank || single.facts.parts[0].lacks_rank;
    }
    const double left = matrix.is_exact() ? 0 : ShareLeft(mixture, single.estimate.mixture);
    facts.indistinct |= left >= 1;  // As narrow and broad copies of the mean are.
    facts.blended =
        left > kSharpShare && !samples_.has_groups() && CouldSwapPlaces(entries_, mixture);
    return !facts.indistinct && !facts.blended;
  }

  const Samples& samples_;
  const EntryList all_;
  const std::vector<int64_t> copies_;
  const EntryList entries_;  // Without the copies.
  const std::optional<int> grouped_side_;
  const std::optional<int> given_;
  std::optional<Mixture> start_;
  FitOptions options_;
  const Monitor& monitor_;
};

class SingleEntryDesigns : public RankOneDesigns {
 public:
  Entrant Fit(const Samples& samples, const Mixture* start, const FitOptions& options,
              const Monitor& monitor) const override {
    return EntriesFit(samples, start, options, monitor).Run();
  }
  bool Extends(Shape start, Shape shape) const override {
    return start.rows <= shape.rows && start.cols <= shape.cols;
  }
  std::vector<int64_t> FindWild(const Samples&, double) const override { return {}; }
  // Its fit drops the copies, rather than give their weight to the first.
  Samples Distinct(const Samples& samples) const override { return samples; }
  const Whitening& whitening() const override { return kEntryWhitening; }
  Rules RulesFor(const Samples& samples, const FitOptions& options) const override {
    Rules rules = RankOneDesigns::RulesFor(samples, options);
    rules.step = &EntryStep();
    return rules;
  }
  std::vector<Proposer> Proposers(bool) const override { return {SubspaceStarts(AlternateRows)}; }

  void SetErrors(const Outcome& outcome, Mixture& mixture) const override {
    RankOneDesigns::SetErrors(outcome, mixture);
    const Problem& problem = outcome.problem;
    const Candidate& candidate = outcome.candidate;
    for (int k = 0; k < candidate.size(); ++k) {
      const Part& part = candidate.parts[k];
      Component& component = mixture.components[k];
      const double thin = SquaresOfThinLines(FindThinLines(problem, candidate, k), component);
      CoverError(std::hypot(*component.relative_error * component.Norm(), std::sqrt(thin)),
                 component);
      // A line's r unknowns rest on that line's samples alone.
      const Matrix precisions =
          problem.weights().cwiseProduct(candidate.posterior.responsibilities.col(k)) *
          (part.information / part.noise() / part.matrix.rank());
      const auto variances = [&](Side side) -> Vector {
        return std::pow(problem.coordinates().frame.scale, 2) /
               (SideSums(problem.samples(), side, precisions).array() +
                1 / std::max(part.matrix.values.squaredNorm(), 1e-300));
      };
      component.row_variances = variances(Side::kRows);
      component.col_variances = variances(Side::kColumns);
    }
  }

  void Examine(const Outcome& outcome, Entrant& entrant) const override {
    // The test of RankOneDesigns for interchangeable lines gives way to a finer one.
    DenseDesigns::Examine(outcome, entrant);  // NOLINT(bugprone-parent-virtual-call)
    const Problem& problem = outcome.problem;
    const Candidate& candidate = outcome.candidate;
    Facts& facts = entrant.facts;
    facts.idle.clear();  // Lines without entries are among the thin ones.
    for (int k = 0; k < candidate.size(); ++k)
      facts.parts[k].thin = FindThinLines(problem, candidate, k);
    if (candidate.size() == 1 &&
        problem.mass() > kEntriesPerUnknownToSplit * CountParameters(problem, candidate))
      facts.largest_error = kLargestErrorIfSearched;
    facts.interchangeable =
        !problem.samples().has_groups() && problem.samples().gate_count() == 0 &&
        HasInterchangeableLines(entrant.estimate.mixture, static_cast<double>(problem.count()));
  }

 protected:
  bool AffordsMatrices(const Problem&) const override { return false; }
};

}  // namespace

const Kind& EntryDesigns() {
  static const SingleEntryDesigns kind;
  return kind;
}

}  // namespace mixsense
