#include "core/solver/designs/dense/matrix_search.h"

#include <algorithm>
#include <utility>

#include "core/solver/designs/dense/message_passing.h"
#include "core/solver/em/em.h"
#include "core/solver/em/step.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

// Without K, the first start has this many parts. Spare parts die out or merge, which costs far
// less than a failed search for each smaller K.
constexpr int kFirstParts = 4;
// Predictions this good, next to their size, are not an accident of the search.
constexpr double kDeterminedShare = 0.05;
// There is nothing left to explain below this; it is about the rounding of float32.
constexpr double kPreciseShare = 1e-10;

bool IsPrecise(const Problem& problem, const Candidate& candidate) {
  for (int k = 0; k < candidate.size(); ++k) {
    if (candidate.parts[k].noise() > kPreciseShare * std::min(Signal(problem, candidate, k), 1.0))
      return false;
  }
  return true;
}

// Whether some part's matrix is not well determined.
bool HasVaguePart(const Problem& problem, const Candidate& candidate) {
  return std::pow(WorstPredictionError(problem, candidate), 2) > kDeterminedShare;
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

// The parts that may hold two matrices, likeliest first. In a sharp candidate such a part stands
// out by its variance; if none does, one is tried all the same where that is cheap.
std::vector<int> SplitSuspects(const Problem& problem, const Candidate& candidate, bool sharp) {
  constexpr size_t kMostSuspects = 3;
  constexpr int64_t kCheapEntries = 50'000'000;
  const Vector variances = NoiseModelOf(problem, candidate).Variances();
  std::vector<int> suspects;
  for (int k = 0; sharp && k < candidate.size(); ++k) {
    const double scatter = 1.05 + 8 / std::sqrt(candidate.parts[k].mass);
    if (variances[k] > std::max(scatter * variances.minCoeff(), kPreciseShare))
      suspects.push_back(k);
  }
  std::sort(suspects.begin(), suspects.end(),
            [&](int a, int b) { return variances[a] > variances[b]; });
  suspects.resize(std::min(suspects.size(), kMostSuspects));
  if (suspects.empty() &&
      (!sharp || candidate.size() == 1 || problem.count() * problem.shape().size() < kCheapEntries))
    suspects.push_back(BroadestPart(candidate));
  return suspects;
}

class MatrixProposer {
 public:
  MatrixProposer(bool thorough, Split split) : thorough_(thorough), split_(split) {}

  void operator()(const Board& board, Queue& queue) {
    board_ = &board;
    queue_ = &queue;
    const std::optional<int> given = board.given();
    // Where the samples can show two parts at most, one split of the lone part is search enough.
    const bool brief = !given && board.most_parts() <= 2;
    if (board.empty()) {
      // Many parts on one population all have to be merged again, so one goes first if it may do.
      lone_first_ = !given && !brief && MeanIsClear(problem());
      return Restart("first", given.value_or(lone_first_ || brief ? 1 : kFirstParts));
    }
    if (lone_first_ && queue.Turns("first", Affordable(kFirstParts)) == 0) return TestLonePart();
    bar_ = -HUGE_VAL;
    const bool hopeless = given && IsHopeless(*given);
    // Where plain EM has stood in for message passing, its moves may still get further.
    if (divergences_ > 0 || MessagesDiverge() || !hopeless) Climb();
    if (!thorough_ || brief || hopeless || IsOnePopulation(board)) return;
    if (IsSharp(problem(), leader()) && leader().outliers.weight < kMostOutlierWeight) return;
    if (given) Restart("again", *given);
    Grow();
    // Many components hide one another until nearly all are there. With groups, luck has a large
    // part, since they can do with so few samples.
    for (const int parts : {6, 9, kFirstParts}) {
      if (IsDetermined(board) || IsHopeless(given.value_or(parts))) continue;
      const int tries = !problem().grouping().empty() && parts == kFirstParts ? 13 : given ? 2 : 1;
      Restart("wide", given.value_or(parts), tries);
    }
    // Plain EM can come to rest in a poor optimum that looks well determined.
    for (int more = 0; more < 2 && divergences_ > 0; ++more)
      Restart("plain", given.value_or(leader().size() + more), given ? 4 : 2);
  }

 private:
  using Start = std::function<Candidate(Attempt&)>;

  const Problem& problem() const { return board_->problem(); }
  const Candidate& leader() const { return board_->Leader().candidate; }
  // One failure may be bad luck; two are the designs' doing.
  bool MessagesDiverge() const { return divergences_ >= 2 || !CanPassMessages(problem().noise()); }

  // A split that could win against a well-determined lone part has no plateau to cross.
  void TestLonePart() {
    if (const Candidate& lone = leader();
        bar_ == -HUGE_VAL && !HasVaguePart(problem(), lone) &&
        lone.outliers.weight <= kMostOutlierWeight &&
        (IsSharp(problem(), lone) || HiddenSpread(problem(), lone, 0) == 0)) {
      // By Akaike's rule, this is how the part would fare on fresh samples.
      bar_ = lone.log_likelihood - CountParameters(problem(), lone);
    }
    if (bar_ > -HUGE_VAL) {
      const bool one = IsOnePopulation(*board_);
      if (leader().size() == 1 || !one) Climb();
      if (one || (IsPrecise(problem(), leader()) && !StraysMayBeAPart(problem(), leader()))) return;
    }
    if (!queue_->has_fresh()) bar_ = -HUGE_VAL;
    Restart("first", kFirstParts);
  }

  // Whether nothing has stood out so far, and a new start with so many parts would fare no better.
  // By state evolution (tests/study/state_evolution.py), message passing needs about 0.6 K + 0.3
  // samples for each unknown of K matrices.
  bool IsHopeless(int parts) const {
    const Shape shape = problem().shape();
    const auto full = static_cast<int>(std::min(shape.rows, shape.cols));
    const int highest = board_->rules().highest_rank;
    const double each = 0.6 * parts * problem().grouping().labels_per_sample() + 0.3;
    return problem().mass() <
               each * parts * problem().Unknowns(highest <= full ? highest : std::min(2, full)) &&
           HasVaguePart(problem(), leader());
  }

  int Affordable(int parts) const {
    const double room = problem().mass() / LeastMass(problem(), board_->rules(), 1);
    return std::clamp(static_cast<int>(room), 1, std::min(parts, board_->most_parts()));
  }

  // By message passing; or else by plain EM, which crawls off a plateau and so gets more patience.
  Candidate Develop(Candidate start, Rules& rules, Random* shaker = nullptr) {
    if (!MessagesDiverge()) {
      if (PassMessages(problem(), rules, start, bar_, shaker)) return start;
      ++divergences_;
    }
    if (bar_ == -HUGE_VAL) {
      rules.max_iterations = 100;
      rules.tolerance /= 30;
    }
    for (Part& part : start.parts) part.matrix = part.matrix.Truncated(rules.highest_rank);
    return start;
  }

  void Restart(const std::string& name, int parts, int tries = 1) {
    const int size = Affordable(parts);
    const auto start = [=, this](Attempt& attempt) {
      if (name == "plain") divergences_ = 2;
      const bool failed = size == board_->given() && !board_->empty();
      return Develop(RandomStart(problem(), size, MessagesDiverge() ? 2 : 1, attempt.random),
                     attempt.rules, failed && name != "grow" ? &attempt.random : nullptr);
    };
    queue_->Add({name, size, start, nullptr, tries});
  }

  void Add(const std::string& name, const Board::Entry& parent, int more, Start start) {
    queue_->Add({bar_ > -HUGE_VAL ? name + " quickly" : name, parent.candidate.size() + more,
                 std::move(start), &parent});
  }

  void ProposeAdopting(const Board::Entry& entry) {
    const Candidate& parent = entry.candidate;
    const int room = board_->most_parts() - parent.size();
    if (room <= 0 ||
        CountOutliers(problem(), parent).all < LeastMass(problem(), board_->rules(), 1))
      return;
    Add("adopt", entry, 1, [&parent, room, this](Attempt& attempt) {
      const Problem rest = Unexplained(problem(), parent);
      const int parts = std::clamp(static_cast<int>(rest.mass() / (4 * rest.Unknowns(2))), 1,
                                   std::min(room, kFirstParts - 1));
      Candidate found = RandomStart(rest, parts, 1, attempt.random);
      if (!MessagesDiverge()) PassMessages(rest, attempt.rules, found);
      return Adopt(problem(), parent, ToMixture(rest, found));
    });
  }

  void ProposeSplitting(const Board::Entry& entry, int k) {
    if (entry.candidate.size() >= Affordable(kMaxComponents)) return;
    Add("split " + std::to_string(k), entry, 1, [&entry, k, this](Attempt& attempt) {
      // Where designs have made the messages diverge, their second moments mislead too.
      const Split split = divergences_ >= 2 ? SplitAtRandom : split_;
      return Develop(split(problem(), entry.candidate, k, attempt.random), attempt.rules);
    });
  }

  // EM judges a rank as if the designs were white. Where they are far from that, the gradient can
  // hide a direction, and one that few samples see can pass for strong. Only trials tell.
  void ProposeRanks(const char* name, const std::function<Candidate()>& change) {
    if (divergences_ == 0 || !board_->rules().step->reviews_cheaply()) return;
    Add(name, board_->Leader(), 0, [change, this](Attempt& attempt) {
      Candidate start = change();
      Rules trial = attempt.rules;
      trial.fixed_ranks = true;
      trial.max_iterations = 15;
      if (start.size() > 0) RunEm(problem(), trial, start);
      return start;
    });
  }

  void Climb() {
    const Board::Entry& entry = board_->Leader();
    const Candidate& parent = entry.candidate;
    ProposeAdopting(entry);
    ProposeRanks("lower", [&] { return WithoutFaintDirections(parent).value_or(Candidate()); });
    if (IsPrecise(problem(), parent)) return;
    ProposeRanks("raise", [&] { return RaiseRanks(problem(), board_->rules(), parent); });
    const bool sharp = IsSharp(problem(), parent);
    if (HasOverlap(parent)) Add("merge", entry, -1, [&](Attempt&) { return MergeNearest(parent); });
    if (!sharp && parent.size() > 1) {
      Add("drop", entry, -1,
          [&](Attempt& attempt) { return Drop(attempt.rules, parent, LightestPart(parent)); });
    }
    for (const int k : SplitSuspects(problem(), parent, sharp)) ProposeSplitting(entry, k);
  }

  void Grow() {
    const bool determined = IsDetermined(*board_);
    const int most = board_->given() ? kMaxComponents : leader().size() + (determined ? 1 : 2);
    for (int parts = determined ? leader().size() + 1 : 1;
         parts <= Affordable(most) && !IsHopeless(parts); ++parts) {
      if (const Board::Entry* smaller = board_->At(parts - 1); smaller != nullptr) {
        ProposeAdopting(*smaller);
        ProposeSplitting(*smaller, BroadestPart(smaller->candidate));
      }
      Restart("grow", parts);
    }
  }

  bool thorough_;
  Split split_;
  const Board* board_ = nullptr;
  Queue* queue_ = nullptr;
  bool lone_first_ = false;
  double bar_ = -HUGE_VAL;  // Finite while a well-determined lone part is put to the test.
  int divergences_ = 0;
};

}  // namespace

Proposer MatrixStarts(bool thorough, Split split) { return MatrixProposer(thorough, split); }

Vector ClippedResponses(const Problem& problem) {
  constexpr double kLargest = 4;
  return problem.responses().cwiseMin(kLargest).cwiseMax(-kLargest);
}

bool IsDetermined(const Board& board) {
  const Board::Entry& best = board.Leader();
  const Candidate& leader = best.candidate;
  // A lone part may be the mean of many, unless a second has earned less than half of what the
  // evidence charges for it.
  const Board::Entry* pair = board.At(2);
  const bool alone =
      pair != nullptr &&
      best.evidence - pair->evidence > pair->candidate.log_likelihood - leader.log_likelihood &&
      !StraysMayBeAPart(board.problem(), leader);
  return leader.size() >= board.given().value_or(alone ? 1 : 2) &&
         leader.outliers.weight <= kMostOutlierWeight && !HasVaguePart(board.problem(), leader);
}

bool IsOnePopulation(const Board& board) {
  if (board.Leader().candidate.size() == 1) return IsDetermined(board);
  const Board::Standing winner = board.Winner();
  if (board.given() || winner.size > 1 || winner.noise == nullptr) return false;
  const Candidate& lone = board.At(1, winner.noise)->candidate;
  // Matrices that are not told apart look like heavy tails or a fan, but like neither of these.
  const std::string shape = TraitOf(lone).name;
  return !HasVaguePart(board.problem(), lone) && (shape == "skewed" || shape == "light_tailed");
}

}  // namespace mixsense
