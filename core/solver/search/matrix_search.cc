#include "core/solver/search/matrix_search.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "core/solver/conversion.h"
#include "core/solver/em.h"
#include "core/solver/search/attempt.h"
#include "core/solver/search/message_passing.h"
#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"
#include "core/solver/select/selection.h"
#include "core/solver/step/step.h"

namespace mixsense {
namespace {

// Without K, the first start has this many parts. Spare parts die out or merge, which costs far
// less than a failed search for each smaller K.
constexpr int kFirstParts = 4;
// Further restarts where they are cheap and luck has a part.
constexpr int kPlainTries = 4;
constexpr int kGroupedTries = 12;
// Noise below this share of the signal leaves no room for two matrices to hide in one part.
constexpr double kSharpShare = 0.03;

// Predictions this good, next to their size, are not an accident of the search.
constexpr double kDeterminedShare = 0.05;

// There is nothing left to explain below this; it is about the rounding of float32.
constexpr double kPreciseShare = 1e-10;

bool NoiseIsBelow(double share, const Problem& problem, const Candidate& candidate) {
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    if (part.noise() > share * std::min(Signal(problem, candidate, k), 1.0)) return false;
    if (share > kPreciseShare && part.variance > kPreciseShare &&
        part.mass < 2 * problem.Unknowns(part.matrix.rank())) {
      return false;
    }
  }
  return true;
}

// Whether some part's matrix is not well determined.
bool HasVaguePart(const Problem& problem, const Candidate& candidate) {
  for (int k = 0; k < candidate.size(); ++k) {
    if (PredictionError(problem, candidate.parts[k]) >
        kDeterminedShare * Signal(problem, candidate, k))
      return true;
  }
  return false;
}

// Whether a lone part would be well determined, as far as one pass tells: from the singular values
// of the mean of y Z that stand above the noise.
bool MeanIsClear(const Problem& problem) {
  const Vector responses = ClippedResponses(problem);
  const Vector scores = responses.cwiseProduct(problem.weights()) / problem.mass();
  const Array squares = QuickSvd(problem.Correlate(scores)[0]).values.array().square();
  const auto rows = static_cast<double>(problem.shape().rows);
  const auto cols = static_cast<double>(problem.shape().cols);
  const double noise = problem.ScoreVariance(scores);
  const auto rank = static_cast<int>(
      (squares > 1.25 * noise * std::pow(std::sqrt(rows) + std::sqrt(cols), 2)).count());
  const double signal = squares.head(rank).sum() - noise * problem.Unknowns(rank);
  const double rest = problem.Sum(scores.cwiseProduct(responses)) - signal;
  return rank > 0 && rest * problem.Unknowns(rank) / problem.mass() < kDeterminedShare * signal;
}

// Whether the candidate's further unknowns have earned less than half of what the evidence charges
// for them.
bool IsFarBehind(const Contest& contest, const Candidate& candidate) {
  const double gain = candidate.log_likelihood - contest.Leader().log_likelihood;
  return contest.leading_evidence() - LogEvidence(contest.problem(), candidate) > gain;
}

class MatrixSearch {
 public:
  MatrixSearch(Random& random, Contest& contest)
      : problem_(contest.problem()), rules_(contest.rules()), random_(random), contest_(contest) {}

  void Run(bool thorough) {
    // Where the samples can show two parts at most, one split of the lone part is search enough.
    const bool brief = !contest_.given() && contest_.most_parts() <= 2;
    if (contest_.entries().empty()) {
      if (!contest_.given() && !brief && FindsOnePopulation()) return;
      Restart(contest_.given().value_or(brief ? 1 : kFirstParts));
    }
    const auto is_hopeless = [&] { return contest_.given() && IsHopeless(*contest_.given()); };
    // Where plain EM has stood in for message passing, its moves may still get further.
    if (divergences_ > 0 || messages_diverge_ || !is_hopeless()) Climb();
    if (!thorough || brief || IsOnePopulation(contest_) || is_hopeless()) return;
    if (contest_.given() && !IsDone()) Restart(contest_.most_parts());
    Grow();
    // Many components hide one another until nearly all are there.
    for (const int parts : {6, 9, kFirstParts}) {
      if (IsDone() || IsDetermined(contest_)) break;
      if (IsHopeless(contest_.given().value_or(parts))) continue;
      if (Restart(contest_.given().value_or(parts))) Climb();
    }
    // Plain EM can come to rest in a poor optimum that looks well determined.
    for (int tries = 0; tries < kPlainTries && divergences_ > 0 && IsCheap() && !IsDone();
         ++tries) {
      messages_diverge_ = true;
      if (Restart(contest_.given().value_or(contest_.Leader().size() + tries % 2))) Climb();
    }
    // Groups can do with so few samples that starts are cheap, and luck has a large part.
    for (int tries = 0; tries < kGroupedTries && !problem_.grouping().empty() && IsCheap();
         ++tries) {
      if (IsDone() || IsDetermined(contest_)) break;
      Restart(contest_.given().value_or(kFirstParts));
      Climb();
    }
  }

 private:
  bool Try(Candidate start) { return Attempt(std::move(start), rules_, contest_); }

  // Many parts on one population all have to be merged again, so one part goes first where it has a
  // chance.
  bool FindsOnePopulation() {
    if (!MeanIsClear(problem_)) return false;
    Restart(1);
    const Candidate& lone = contest_.Leader();
    if (HasVaguePart(problem_, lone) || lone.outliers.weight > kMostOutlierWeight ||
        (!IsSharp(problem_, lone) && HiddenSpread(problem_, lone, 0) > 0))
      return false;
    // By Akaike's rule, this is how the part would fare on fresh samples.
    bar_ = lone.log_likelihood - CountParameters(problem_, lone);
    Climb();
    bar_ = -HUGE_VAL;
    return IsOnePopulation(contest_) || (NoiseIsBelow(kPreciseShare, problem_, contest_.Leader()) &&
                                         !StraysMayBeAPart(problem_, contest_.Leader()));
  }

  bool IsCheap() const {
    constexpr int64_t kCheapEntries = 50'000'000;
    return problem_.count() * problem_.shape().size() < kCheapEntries;
  }

  bool IsDone() const {
    if (contest_.stopped()) return true;
    const Candidate& leader = contest_.Leader();
    return IsSharp(problem_, leader) && leader.outliers.weight < kMostOutlierWeight;
  }

  // Whether nothing has stood out so far, and a new start with so many parts would fare no better.
  // By state evolution (tests/study/state_evolution.py), message passing needs about 0.6 K + 0.3
  // samples for each unknown of K matrices.
  bool IsHopeless(int parts) const {
    constexpr int kUsualRank = 2;
    const Shape shape = problem_.shape();
    const auto full = static_cast<int>(std::min(shape.rows, shape.cols));
    const int rank = rules_.highest_rank <= full ? rules_.highest_rank : std::min(kUsualRank, full);
    const double each = 0.6 * parts * problem_.grouping().labels_per_sample() + 0.3;
    return problem_.mass() < each * parts * problem_.Unknowns(rank) &&
           HasVaguePart(problem_, contest_.Leader());
  }

  int AffordableParts(int parts) const {
    const double room = problem_.mass() / LeastMass(problem_, rules_, 1);
    return std::clamp(static_cast<int>(room), 1, std::min(parts, contest_.most_parts()));
  }

  // Plain EM crawls off a plateau, so it gets more steps and a finer tolerance.
  bool TryPatiently(Candidate start) {
    Rules patient = rules_;
    if (bar_ == -HUGE_VAL) {
      patient.max_iterations = 100;
      patient.tolerance = rules_.tolerance / 30;
    }
    for (Part& part : start.parts) {
      part.matrix = part.matrix.Truncated(rules_.highest_rank);
    }
    return Attempt(std::move(start), patient, contest_);
  }

  bool Search(Candidate start) {
    if (messages_diverge_) return TryPatiently(std::move(start));
    if (PassMessages(problem_, rules_, start, bar_)) return Try(std::move(start));
    // One failure may be bad luck; two are the designs' doing.
    messages_diverge_ = ++divergences_ >= 2;
    return TryPatiently(std::move(start));
  }

  bool Restart(int parts) {
    return Search(
        RandomStart(problem_, AffordableParts(parts), messages_diverge_ ? 2 : 1, random_));
  }

  bool TryAdopting(const Candidate& parent) {
    if (parent.size() >= contest_.most_parts()) return false;
    std::optional<Problem> rest = Unexplained(problem_, rules_, parent);
    if (!rest) return false;
    const int room = contest_.most_parts() - parent.size();
    const double samples_per_part = 4 * problem_.Unknowns(2);
    const int parts = std::clamp(static_cast<int>(rest->mass() / samples_per_part), 1,
                                 std::min(room, kFirstParts - 1));
    Candidate found = RandomStart(*rest, parts, 1, random_);
    if (!messages_diverge_) PassMessages(*rest, rules_, found);
    return Try(Adopt(problem_, parent, ToMixture(*rest, found)));
  }

  bool TrySplitting(const Candidate& parent, int part) {
    if (parent.size() >= AffordableParts(kMaxComponents)) return false;

    return Search((divergences_ >= 2 ? SplitAtRandom : problem_.plan().split)(problem_, parent,
                                                                              part, random_));
  }

  // EM judges a rank as if the designs were white. Where they are far from that, the gradient can
  // hide a direction, and one that few samples see can pass for strong. Only trials tell.
  bool TryRanks(Candidate start) {
    constexpr int kTrialSteps = 15;
    Rules trial = rules_;
    trial.fixed_ranks = true;
    trial.max_iterations = kTrialSteps;
    RunEm(problem_, trial, start);
    return Try(std::move(start));
  }

  // The parts that may hold two matrices, likeliest first. In a sharp candidate such a part stands
  // out by its variance; if none does, one is tried all the same where that is cheap.
  std::vector<int> SplitSuspects(const Candidate& candidate, bool sharp) const {
    constexpr size_t kMostSuspects = 3;
    std::vector<int> suspects;
    double least = HUGE_VAL;
    for (const Part& part : candidate.parts) least = std::min(least, part.variance);
    for (int k = 0; sharp && k < candidate.size(); ++k) {
      const Part& part = candidate.parts[k];
      if (part.variance > std::max((1.05 + 8 / std::sqrt(part.mass)) * least, kPreciseShare))
        suspects.push_back(k);
    }
    std::sort(suspects.begin(), suspects.end(), [&](int a, int b) {
      return candidate.parts[a].variance > candidate.parts[b].variance;
    });
    suspects.resize(std::min(suspects.size(), kMostSuspects));

    if (suspects.empty() && (!sharp || IsCheap() || candidate.size() == 1)) {
      suspects.push_back(BroadestPart(candidate));
    }
    return suspects;
  }

  void Climb() {
    while (!contest_.stopped()) {
      const Candidate leader = contest_.Leader();
      if (leader.size() > 1 && bar_ > -HUGE_VAL && IsOnePopulation(contest_)) return;
      if (TryAdopting(leader)) continue;
      const bool doubts_ranks = divergences_ > 0 && problem_.plan().step->reviews_cheaply();
      if (std::optional<Candidate> lower = WithoutFaintDirections(leader);
          doubts_ranks && lower && TryRanks(*std::move(lower)))
        continue;
      if (NoiseIsBelow(kPreciseShare, problem_, leader)) return;
      const bool sharp = IsSharp(problem_, leader);
      if (doubts_ranks && TryRanks(RaiseRanks(problem_, rules_, leader))) continue;
      if (HasOverlap(leader) && Try(MergeNearest(problem_, leader))) continue;
      if (!sharp && leader.size() > 1 && Try(Drop(rules_, leader, LightestPart(leader)))) continue;
      const std::vector<int> suspects = SplitSuspects(leader, sharp);
      if (std::none_of(suspects.begin(), suspects.end(),
                       [&](int k) { return TrySplitting(leader, k); }))
        return;
    }
  }

  void Grow() {
    const bool determined = IsDetermined(contest_);
    for (int parts = determined ? contest_.Leader().size() + 1 : 1;
         parts <= AffordableParts(kMaxComponents) && !IsDone(); ++parts) {
      const int patience = IsDetermined(contest_) ? 1 : 2;
      if (!contest_.given() && parts > contest_.Leader().size() + patience) return;
      if (IsHopeless(parts)) return;
      bool improved = false;
      // The climb has tried the leader's own moves.
      if (const Candidate* smaller = contest_.At(parts - 1);
          smaller != nullptr && smaller != &contest_.Leader()) {
        const Candidate parent = *smaller;
        improved = TryAdopting(parent) || TrySplitting(parent, BroadestPart(parent));
      }
      if (improved || Restart(parts)) Climb();
    }
  }

  const Problem& problem_;
  const Rules& rules_;
  Random& random_;
  Contest& contest_;
  // Finite while a well-determined lone part is put to the test. A split that could win against it
  // has no plateau to cross, and gets no patience.
  double bar_ = -HUGE_VAL;
  int divergences_ = 0;
  // Message passing is written for Gaussian noise.
  bool messages_diverge_ = !problem_.has_noise_level();
};

}  // namespace

Vector ClippedResponses(const Problem& problem) {
  constexpr double kLargest = 4;
  return problem.responses().cwiseMin(kLargest).cwiseMax(-kLargest);
}

bool IsSharp(const Problem& problem, const Candidate& candidate) {
  return NoiseIsBelow(kSharpShare, problem, candidate);
}

bool IsDetermined(const Contest& contest) {
  const Candidate& leader = contest.Leader();
  // A lone part may be the mean of many, unless two parts have come nowhere near it.
  const Candidate* pair = contest.At(2);
  const bool alone = pair != nullptr && IsFarBehind(contest, *pair) &&
                     !StraysMayBeAPart(contest.problem(), leader);
  return leader.size() >= contest.given().value_or(alone ? 1 : 2) &&
         leader.outliers.weight <= kMostOutlierWeight && !HasVaguePart(contest.problem(), leader);
}

bool IsOnePopulation(Contest& contest) {
  if (contest.Leader().size() == 1) return IsDetermined(contest);
  const Candidate* lone = contest.At(1);
  if (contest.given() || lone == nullptr || HasVaguePart(contest.problem(), *lone) ||
      BestUnderFreeNoise(contest).parts > 1)
    return false;
  // Matrices that are not told apart look like heavy tails or a fan, but like neither of these.
  const std::string& shape = contest.FreeNoiseAt(1).shape;
  return shape == "skewed" || shape == "light_tailed";
}

void SearchMatrices(bool thorough, Random& random, Contest& contest) {
  if (contest.problem().affords_matrices()) MatrixSearch(random, contest).Run(thorough);
}

}  // namespace mixsense
