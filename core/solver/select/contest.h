// Model selection: the best candidate so far for each number of parts, by BIC.
#ifndef CORE_SOLVER_SELECT_CONTEST_H_
#define CORE_SOLVER_SELECT_CONTEST_H_

#include <map>
#include <optional>
#include <utility>

#include "core/solver/candidate.h"

namespace mixsense {

class Contest {
 public:
  // With `given` parts, that number is wanted whatever BIC prefers, and none above it is tried.
  Contest(Problem problem, Rules rules, std::optional<int> given);

  const Problem& problem() const { return problem_; }
  const Rules& rules() const { return rules_; }
  std::optional<int> given() const { return given_; }
  int most_parts() const { return given_.value_or(kMaxComponents); }
  bool stopped() const { return rules_.monitor.IsCancelled(); }

  // Enters an evaluated candidate. A collapsed one is refused, and one with a lesser defect loses
  // to any without. Returns whether it is the new best of its size by more than rounding.
  bool Offer(Candidate candidate);
  // Settles a start under `rules` and offers it; while it has a defect, the same again without the
  // part at fault. Returns whether the leader improved.
  bool Try(Candidate start, const Rules& rules);
  bool Try(Candidate start) { return Try(std::move(start), rules_); }

  // Pointers and references last until the next candidate of that size is entered.
  const Candidate* At(int parts) const;
  const std::map<int, Candidate>& entries() const { return entries_; }
  bool IsSound(int parts) const { return At(parts) != nullptr && sound_.at(parts); }
  bool has_leader() const;
  // The sound candidate with the lowest BIC.
  const Candidate& Leader() const;

 private:
  Problem problem_;
  Rules rules_;
  std::optional<int> given_;
  std::map<int, Candidate> entries_;
  std::map<int, bool> sound_;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_CONTEST_H_
