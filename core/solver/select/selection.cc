#include "core/solver/select/selection.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "core/solver/conversion.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"
#include "core/solver/select/free_noise.h"

namespace mixsense {
namespace {

// The row of each K from 1 to the most that was tried. Where the contest has no sound entry, a
// smaller K is the leader without its lightest parts, and a larger one has a part of the next
// smaller twice. Neither takes a pass.
std::vector<SelectionRow> TableOf(const Contest& contest) {
  const Problem& problem = contest.problem();
  const int leading = contest.Leader().size();
  std::vector<SelectionRow> rows(contest.most_parts_tried());
  Candidate last = contest.Leader();
  const auto fill = [&](int parts, absl::FunctionRef<void()> derive) {
    const auto entry = contest.entries().find(parts);
    if (entry != contest.entries().end() && (entry->second.sound || parts == leading)) {
      last = entry->second.candidate;
    } else {
      derive();
    }
    rows[parts - 1] = RowOf(problem, last);
  };
  for (int parts = leading; parts >= 1; --parts) {
    fill(parts, [&] {
      RemovePart(LightestPart(last), last);
      FitNoise(problem, contest.rules(), 6, last);
    });
  }
  last = contest.Leader();
  for (int parts = leading + 1; parts <= std::ssize(rows); ++parts) {
    fill(parts, [&] {
      RepeatPart(HeaviestPart(last), last);
      Evaluate(problem, last);
    });
  }
  return rows;
}

Outcome ChooseGiven(const Contest& contest) {
  const Problem& problem = contest.problem();
  const Candidate& leader = contest.Leader();
  Outcome outcome{problem, contest.rules(), leader};
  for (auto entry = contest.entries().rbegin();
       contest.rules().plain && entry->first > leader.size(); ++entry) {
    if (!entry->second.sound) continue;
    outcome.candidate = entry->second.candidate;
    outcome.rival = ToMixture(problem, leader);
    break;
  }
  return outcome;
}

}  // namespace

// Freer noise can only take components away, so it is tried from one up to the leader's number.
BestSize BestUnderFreeNoise(Contest& contest) {
  const int leading = contest.Leader().size();
  BestSize best{leading, contest.leading_evidence()};
  for (const auto& [parts, entry] : contest.entries()) {
    // Past the best, each further component only costs.
    if (parts > std::min(leading, best.parts + 1) || contest.stopped()) break;
    // The leader's own gain matters only once it has been overtaken.
    if (!entry.sound || (parts == leading && best.parts == leading)) continue;
    const double evidence = entry.evidence + contest.FreeNoiseAt(parts, best.evidence).gain;
    if (evidence > best.evidence) best = {parts, evidence};
  }
  return best;
}

Outcome Choose(Contest& contest) {
  if (contest.given()) return ChooseGiven(contest);
  const Problem& problem = contest.problem();
  std::vector<SelectionRow> rows = TableOf(contest);
  const int best = BestUnderFreeNoise(contest).parts;
  for (const auto& [parts, entry] : contest.entries()) {
    if (!entry.free || !(entry.free->gain > 0)) continue;
    rows[parts - 1].log_evidence += entry.free->gain;
    rows[parts - 1].noise = entry.free->shape;
  }
  Outcome outcome{problem, contest.rules(), *contest.At(best)};
  // Odds of 20 to 1 settle it, beyond what the approximations are good to.
  const double margin = 3 + 0.05 * CountParameters(problem, outcome.candidate) / best;
  for (const auto& [parts, entry] : contest.entries()) {
    const auto is_supported = [&](const Part& part) {
      return part.mass > 2 * problem.Unknowns(part.matrix.rank());
    };
    if (parts != best && entry.sound &&
        rows[parts - 1].log_evidence > rows[best - 1].log_evidence - margin &&
        std::all_of(entry.candidate.parts.begin(), entry.candidate.parts.end(), is_supported)) {
      outcome.rival = ToMixture(problem, entry.candidate);
    }
  }
  outcome.selection = std::move(rows);
  return outcome;
}

}  // namespace mixsense
