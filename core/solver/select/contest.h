// The best candidate so far for each number of parts.
#ifndef CORE_SOLVER_SELECT_CONTEST_H_
#define CORE_SOLVER_SELECT_CONTEST_H_

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>

#include "core/solver/candidate.h"
#include "core/solver/select/free_noise.h"

namespace mixsense {

class Contest {
 public:
  struct Entry {
    Candidate candidate;
    double evidence = 0;
    bool sound = false;                            // Whether it is free of defects.
    std::optional<FreeNoise> free = std::nullopt;  // Once FreeNoiseAt has asked for it.
  };

  // With `given` parts, that number is wanted whatever the evidence prefers. None above `most` is
  // tried.
  Contest(Problem problem, Rules rules, std::optional<int> given, int most);

  const Problem& problem() const { return problem_; }
  const Rules& rules() const { return rules_; }
  std::optional<int> given() const { return given_; }
  int most_parts() const { return most_; }
  bool stopped() const { return rules_.monitor.IsCancelled(); }

  // What candidates of one size are ranked by: the evidence, or under plain rules the likelihood.
  double Score(const Candidate& candidate) const;
  // Enters an evaluated candidate. A collapsed one is refused, and one with a lesser defect loses
  // to any without.
  void Offer(Candidate candidate);

  // Pointers and references last until the next candidate of that size is entered.
  const Candidate* At(int parts) const;
  const std::map<int, Entry>& entries() const { return entries_; }
  // For a size that has an entry. It is rough if it leaves the entry below `evidence`.
  const FreeNoise& FreeNoiseAt(int parts, double evidence = -HUGE_VAL);
  int most_parts_tried() const { return most_tried_; }
  void NoteTried(int parts) { most_tried_ = std::max(most_tried_, parts); }

  bool has_leader() const { return leading_evidence() > -HUGE_VAL; }
  // The sound candidate with the highest evidence.
  const Candidate& Leader() const { return LeadingEntry()->candidate; }
  double leading_evidence() const;
  // Whether an evaluated candidate is worth more work. With the number of parts open, it must trail
  // the leader by less than half of what the evidence charges for one of the leader's parts.
  bool Contends(const Candidate& candidate) const {
    return Contends(candidate, leading_evidence());
  }
  // The same against a higher evidence than the leader's.
  bool Contends(const Candidate& candidate, double evidence) const;

 private:
  const Entry* LeadingEntry() const;

  Problem problem_;
  Rules rules_;
  std::optional<int> given_;
  int most_;
  int most_tried_ = 0;
  std::map<int, Entry> entries_;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_CONTEST_H_
