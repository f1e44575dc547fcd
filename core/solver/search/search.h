// The one search. Proposers look at the board and say what they would try. The queue takes the
// proposal that has been tried least, and of those the first; its starts go through EM and are
// offered to the board. A first try is free, and all further ones share one budget.
#ifndef CORE_SOLVER_SEARCH_SEARCH_H_
#define CORE_SOLVER_SEARCH_SEARCH_H_

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "core/algebra/random.h"
#include "core/solver/search/board.h"

namespace mixsense {

// One start of a proposal. Its random numbers follow from the seed and the proposal's name and
// size, so a search with K given and one with K open make the same starts.
struct Attempt {
  int index;  // Among the starts of this try.
  int turn;   // How often a proposal of this name and size has been tried before.
  Random random;
  Rules rules;  // For its EM. The start may change them.
};

struct Proposal {
  std::string name;
  int size;  // The parts of its starts.
  // Several may run at once. A start without parts is dropped.
  std::function<Candidate(Attempt&)> start;
  // The entry that it builds on. Once that has improved, the proposal counts as a new one.
  const Board::Entry* parent = nullptr;
  int tries = 1;
  // Several starts race for a few steps, and the best quarter go on.
  int starts = 1;
};

class Queue {
 public:
  explicit Queue(const Problem& problem);

  void Add(Proposal proposal);
  // Whether a proposal waits for its first try, so that none that is added now can come first.
  bool has_fresh() const { return next_ && next_tries_ == 0; }
  int Turns(const std::string& name, int size) const;
  // Nothing if no proposal is left within the budget. Forgets the others.
  std::optional<Proposal> Take();

 private:
  using Key = std::tuple<std::string, int, int>;
  static Key KeyOf(const Proposal& proposal);
  double CostOf(const Proposal& proposal) const;

  double unit_cost_;
  double budget_;
  std::map<Key, int> tries_;
  std::optional<Proposal> next_;
  int next_tries_ = 0;
};

using Proposer = std::function<void(const Board&, Queue&)>;

// Ends when nothing is left to try. The proposers must put something on an empty board.
void Search(const std::vector<Proposer>& proposers, uint64_t seed, Board& board);

// Further components must beat fewer whose noise is freer. This proposes such rivals of the leader,
// with K open: its smaller neighbours, and those under the freer noise.
void ProposeRivals(const Board& board, Queue& queue);

// The rules for the fit of a freer noise to a settled candidate.
Rules RulesForFreerNoise(Rules rules, const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_SEARCH_H_
