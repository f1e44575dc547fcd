#include "core/solver/search/search.h"

#include <algorithm>

#include "core/solver/em/em.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

// In starts times samples times parts times (a design's numbers and the worth of a posterior). It
// takes a few seconds, and is the same on every machine.
constexpr double kBudget = 1e9;
constexpr int kPosteriorCost = 200;
constexpr int kRaceSteps = 12;

// While the start ends with a defect, it goes on without the part at fault.
void Pursue(Candidate start, const Rules& rules, Board& board) {
  const Problem& problem = board.problem();
  while (start.size() > 0) {
    if (Settle(problem, rules, start) == Stop::kHopeless) return;
    const std::optional<Defect> defect = FindDefect(problem, rules, start);
    board.Offer(start);
    if (!defect || start.size() == 1) return;
    start = defect->kind == Defect::kAlike ? Merge(start, defect->other, defect->part)
                                           : Drop(rules, start, defect->part);
  }
}

void Race(const Proposal& proposal, absl::FunctionRef<Attempt(int)> attempt_of, Board& board) {
  const Problem& problem = board.problem();
  Rules rules = board.rules();
  rules.monitor.on_progress = nullptr;  // Starts run side by side.
  std::vector<Candidate> starts(proposal.starts);
  std::vector<std::pair<double, int>> ranking(proposal.starts);
  ForEachTask(problem.samples(), proposal.starts, [&](int64_t index) {
    Attempt attempt = attempt_of(static_cast<int>(index));
    attempt.rules = rules;
    attempt.rules.max_iterations = kRaceSteps;
    starts[index] = proposal.start(attempt);
    RunEm(problem, attempt.rules, starts[index]);
    ranking[index] = {-board.Rank(starts[index]), index};
  });
  std::sort(ranking.begin(), ranking.end());
  // The outlier class may not be kept, so starts that differ from the leader in it race apart.
  std::vector<int> finalists;
  int places[2] = {std::max(proposal.starts / 4, 1), std::max(proposal.starts / 12, 1)};
  const bool doubtful = rules.outliers == OutlierMode::kAuto &&
                        (rules.plain || board.Leader().candidate.outliers.weight == 0);
  for (const auto& [loss, index] : ranking) {
    int& left = places[doubtful && starts[index].outliers.weight > 0 ? 1 : 0];
    if (!(loss < HUGE_VAL) || left == 0) continue;
    finalists.push_back(index);
    // A start that is at its optimum already leaves its place to a slower one.
    if (starts[index].stop != Stop::kSettled) --left;
  }
  ForEachTask(problem.samples(), std::ssize(finalists), [&](int64_t place) {
    Candidate& start = starts[finalists[place]];
    if (!board.Contends(LogEvidence(problem, start), board.Leader().evidence)) return;
    (start.outliers.weight > 0 ? Settle : RunEm)(problem, rules, start);
  });
  for (const int index : finalists) board.Offer(std::move(starts[index]));
  board.rules().monitor.Report(
      {rules.stage, attempt_of(0).turn, Loss(problem, rules, board.Leader().candidate)});
}

// The entry under another noise. It gives up once it is too slow ever to reach `evidence`.
Proposal UnderNoise(const Board& board, const Board::Entry& entry, const Noise& noise,
                    double evidence) {
  const auto start = [&board, &entry, &noise, evidence](Attempt& attempt) {
    Candidate changed = entry.candidate;
    attempt.rules = RulesForFreerNoise(attempt.rules, board.problem(), changed);
    attempt.rules.bar = evidence + changed.log_likelihood - entry.evidence;
    SetNoise(noise, changed);
    return changed;
  };
  return {noise.name(), entry.candidate.size(), start, &entry};
}

}  // namespace

Queue::Queue(const Problem& problem)
    : unit_cost_(static_cast<double>(problem.count()) *
                 static_cast<double>(problem.samples().design().width() + kPosteriorCost)),
      budget_(kBudget) {}

Queue::Key Queue::KeyOf(const Proposal& proposal) {
  return {proposal.name, proposal.size, proposal.parent ? proposal.parent->serial : 0};
}

double Queue::CostOf(const Proposal& proposal) const {
  return unit_cost_ * proposal.size * proposal.starts;
}

void Queue::Add(Proposal proposal) {
  const int tries = tries_[KeyOf(proposal)];
  if (tries >= proposal.tries || (tries > 0 && CostOf(proposal) > budget_)) return;
  if (next_ && next_tries_ <= tries) return;
  next_ = std::move(proposal);
  next_tries_ = tries;
}

int Queue::Turns(const std::string& name, int size) const {
  int turns = 0;
  for (auto at = tries_.lower_bound({name, size, 0}); at != tries_.lower_bound({name, size + 1, 0});
       ++at)
    turns += at->second;
  return turns;
}

std::optional<Proposal> Queue::Take() {
  if (next_ && tries_[KeyOf(*next_)]++ > 0) budget_ -= CostOf(*next_);
  return std::exchange(next_, std::nullopt);
}

void Search(const std::vector<Proposer>& proposers, uint64_t seed, Board& board) {
  Queue queue(board.problem());
  while (board.empty() || !board.rules().monitor.IsCancelled()) {
    for (size_t p = 0; p < proposers.size() && !queue.has_fresh(); ++p) proposers[p](board, queue);
    const std::optional<Proposal> proposal = queue.Take();
    if (!proposal) return;
    const int turn = queue.Turns(proposal->name, proposal->size) - 1;
    uint64_t own_seed = Random(seed, proposal->size).Bits();
    for (const char letter : proposal->name) own_seed = Random(own_seed, letter).Bits();
    const auto attempt_of = [&](int index) {
      return Attempt{index, turn, Random(Random(own_seed, turn).Bits(), index), board.rules()};
    };
    if (proposal->starts > 1) {
      Race(*proposal, attempt_of, board);
    } else {
      Attempt attempt = attempt_of(0);
      Candidate start = proposal->start(attempt);
      Pursue(std::move(start), attempt.rules, board);
    }
  }
}

void ProposeRivals(const Board& board, Queue& queue) {
  const Noise* freer = board.problem().noise().freer();
  if (board.empty() || board.given() || freer == nullptr) return;
  const Board::Entry& leader = board.Leader();
  const Board::Standing winner = board.Winner();
  // Freer noise can only take components away, so the leader needs it only once it is overtaken.
  const int largest = winner.noise == &board.problem().noise() ? winner.size - 1 : winner.size + 1;
  for (int size = 1; size <= std::min(largest, leader.candidate.size()); ++size) {
    const Board::Entry* entry = board.At(size);
    if (entry != nullptr && entry->sound && !HasNoiselessPart(leader.candidate))
      queue.Add(UnderNoise(board, *entry, *freer, winner.evidence));
    const Board::Entry* larger = board.At(size + 1);
    if (entry == nullptr && larger != nullptr && larger->sound && HasOverlap(larger->candidate))
      queue.Add(
          {"merge", size, [larger](Attempt&) { return MergeNearest(larger->candidate); }, larger});
  }
  // What starts under the freer noise have found may do without it.
  if (winner.noise == freer && &freer->start() == freer)
    queue.Add(UnderNoise(board, *board.At(winner.size, freer), board.problem().noise(), -HUGE_VAL));
}

Rules RulesForFreerNoise(Rules rules, const Problem& problem, const Candidate& candidate) {
  // Steps that cost more than rounds on the noise would gain little here.
  if (rules.noise_rounds > 0) rules.step = nullptr;
  rules.noise_rounds = std::min(rules.noise_rounds, 1);
  rules.outliers = candidate.outliers.weight > 0 ? OutlierMode::kOn : OutlierMode::kOff;
  rules.max_iterations = 60;
  rules.tolerance = std::max(0.005, 4e-6 * problem.mass()) / CountParameters(problem, candidate);
  rules.monitor.on_progress = nullptr;
  return rules;
}

}  // namespace mixsense
