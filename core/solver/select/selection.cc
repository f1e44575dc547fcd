#include "core/solver/select/selection.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"

namespace mixsense {
namespace {

// A search that finds the answer at once never visits the smaller K. Their rows then show the
// leader without its lightest parts, which takes no pass.
std::vector<SelectionRow> TableOf(const Contest& contest) {
  const Problem& problem = contest.problem();
  std::vector<SelectionRow> rows;
  Candidate reduced = contest.Leader();
  for (int parts = contest.entries().rbegin()->first; parts >= 1; --parts) {
    if (parts < reduced.size()) {
      reduced = Drop(contest.rules(), reduced, LightestPart(reduced));
      FitNoise(problem, contest.rules(), 6, reduced);
    }
    const Candidate* entry = contest.At(parts);
    if (entry != nullptr &&
        (contest.IsSound(parts) || Bic(problem, *entry) > Bic(problem, contest.Leader()))) {
      rows.push_back(RowOf(problem, *entry));
    } else if (parts == reduced.size()) {
      rows.push_back(RowOf(problem, reduced));
    }
  }
  std::reverse(rows.begin(), rows.end());
  return rows;
}

}  // namespace

SelectionRow RowOf(const Problem& problem, const Candidate& candidate) {
  const double change_of_unit = problem.mass() * std::log(problem.coordinates().response_scale);
  SelectionRow row;
  row.components = candidate.size();
  for (const Part& part : candidate.parts) row.ranks.push_back(part.matrix.rank());
  std::sort(row.ranks.begin(), row.ranks.end(), std::greater<>());
  row.log_likelihood = (candidate.log_likelihood - change_of_unit) * problem.weight_unit();
  row.bic = Bic(problem, candidate) + 2 * change_of_unit;
  row.sample_count = problem.count();
  return row;
}

Outcome Choose(const Contest& contest) {
  const Problem& problem = contest.problem();
  const Candidate& leader = contest.Leader();
  // Among vectors, a narrow part on a few lucky samples passes any test that is milder than BIC.
  const auto is_evident = [&](const Candidate& larger) {
    return !problem.is_vector() && IsEvident(problem, larger, leader);
  };
  Outcome outcome{problem, contest.rules(), leader};
  if (!contest.given()) {
    outcome.selection = TableOf(contest);
    for (const auto& [parts, larger] : contest.entries()) {
      const auto is_supported = [&](const Part& part) {
        return part.mass > 2 * problem.Unknowns(part.matrix.rank());
      };
      if (parts > leader.size() && contest.IsSound(parts) && is_evident(larger) &&
          std::all_of(larger.parts.begin(), larger.parts.end(), is_supported)) {
        outcome.rival = ToMixture(problem, larger);
      }
    }
    return outcome;
  }
  for (int parts = contest.most_parts(); parts > leader.size(); --parts) {
    if (!contest.IsSound(parts)) continue;
    const bool evident = is_evident(*contest.At(parts));
    // A table gets the maximum of the likelihood in any case, as from other tools.
    if (!evident && !problem.is_vector()) continue;
    outcome.candidate = *contest.At(parts);
    if (!evident) outcome.rival = ToMixture(problem, leader);
    break;
  }
  return outcome;
}

}  // namespace mixsense
