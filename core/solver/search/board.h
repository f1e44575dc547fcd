// The best candidate so far for each number of parts and each noise. Only a scored candidate gets
// here, and only one that is here can win.
#ifndef CORE_SOLVER_SEARCH_BOARD_H_
#define CORE_SOLVER_SEARCH_BOARD_H_

#include <map>
#include <optional>
#include <utility>

#include "core/solver/problem/candidate.h"

namespace mixsense {

class Board {
 public:
  struct Entry {
    Candidate candidate;
    double evidence = 0;
    bool sound = false;  // Whether it is free of defects.
    int serial = 0;      // Changes whenever the entry improves by more than the tolerance.
    // How many of the candidates offered ended in this optimum, and how many far below it.
    int found = 1;
    int missed = 0;
  };

  // The highest evidence for some number of populations, under any noise.
  struct Standing {
    int size = 0;
    double evidence = -HUGE_VAL;
    const Noise* noise = nullptr;  // Null if it is that of parts that are alike.
  };

  // With `given` parts, that number is wanted whatever the evidence prefers. None above `most` is
  // tried.
  Board(Problem problem, Rules rules, std::optional<int> given, int most);

  const Problem& problem() const { return problem_; }
  const Rules& rules() const { return rules_; }
  std::optional<int> given() const { return given_; }
  int most_parts() const { return most_; }

  // What candidates of one size are ranked by: the evidence, or under plain rules the likelihood.
  // It is -infinity for one that would be refused.
  double Rank(const Candidate& candidate) const;
  // Enters an evaluated candidate. One with a defect loses to any without.
  void Offer(Candidate candidate);

  bool empty() const { return entries_.empty(); }
  // In this noise, or else the problem's. It lasts until the next offer.
  const Entry* At(int size, const Noise* noise = nullptr) const;
  // The sound entry with the highest evidence in this noise, or else the problem's. There must be
  // an entry in that noise.
  const Entry& Leader(const Noise* noise = nullptr) const;
  Standing StandingOf(int size) const;
  Standing Winner() const;

  // Whether a candidate of this evidence is worth more work. With the number of parts open, it must
  // trail `best` by less than half of what the evidence charges for one of the leader's parts.
  bool Contends(double evidence, double best) const;

 private:
  Problem problem_;
  Rules rules_;
  std::optional<int> given_;
  int most_;
  int serials_ = 0;
  std::map<std::pair<Family, int>, Entry> entries_;
  std::map<int, double> blends_;  // By populations, the best evidence of parts that are alike.
};

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_BOARD_H_
