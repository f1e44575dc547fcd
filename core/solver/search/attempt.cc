#include "core/solver/search/attempt.h"

#include <optional>

#include "core/solver/em.h"
#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"

namespace mixsense {

bool Attempt(Candidate start, const Rules& rules, Contest& contest) {
  const Problem& problem = contest.problem();
  const double before = contest.leading_evidence();
  while (true) {
    Settle(problem, rules, start);
    const std::optional<Defect> defect = FindDefect(problem, rules, start);
    contest.Offer(start);
    if (!defect || start.size() == 1) break;
    start = defect->kind == Defect::kDuplicate ? Merge(problem, start, defect->other, defect->part)
                                               : Drop(rules, start, defect->part);
  }
  // Two searches that end in one optimum differ by about their tolerance.
  const double margin = 5 * contest.rules().tolerance * CountParameters(problem, contest.Leader());
  return contest.leading_evidence() > before + margin;
}

void MergeOverlapping(Contest& contest) {
  Candidate merged = contest.Leader();
  while (HasOverlap(merged) && !contest.stopped()) {
    merged = MergeNearest(contest.problem(), merged);
    Settle(contest.problem(), contest.rules(), merged);
    contest.Offer(merged);
  }
}

}  // namespace mixsense
