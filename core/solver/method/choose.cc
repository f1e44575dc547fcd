#include <algorithm>

#include "core/solver/em/em.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

Outcome ChooseGiven(const Board& board) {
  const Candidate& leader = board.Leader().candidate;
  for (int size = *board.given(); board.rules().plain && size > leader.size(); --size) {
    if (const Board::Entry* entry = board.At(size); entry != nullptr && entry->sound) {
      return {
          board.problem(), board.rules(), entry->candidate, {}, ToMixture(board.problem(), leader)};
    }
  }
  return {board.problem(), board.rules(), leader};
}

// The likelihood is that of the candidate, and the evidence that of the best noise for its size.
SelectionRow RowFor(const Board& board, const Candidate& candidate) {
  SelectionRow row = RowOf(board.problem(), candidate);
  const Board::Standing standing = board.StandingOf(candidate.size());
  if (standing.evidence == -HUGE_VAL) return row;
  row.log_evidence = ForUser(board.problem(), standing.evidence);
  row.noise = standing.noise == nullptr
                  ? "irregular"
                  : TraitOf(board.At(standing.size, standing.noise)->candidate).name;
  return row;
}

}  // namespace

Outcome Choose(Board& board) {
  if (board.given()) return ChooseGiven(board);
  const Problem& problem = board.problem();
  // A size that the search has leapt over is scored as the next one less its lightest part.
  std::vector<Candidate> smaller;
  for (int size = board.Leader().candidate.size(); size > 0; --size) {
    if (const Board::Entry* entry = board.At(size); entry != nullptr) {
      smaller.push_back(entry->candidate);
      continue;
    }
    Candidate& last = smaller.emplace_back(Candidate(smaller.back()));
    RemovePart(LightestPart(last), last);
    FitNoise(problem, board.rules(), 6, last);
    board.Offer(last);
  }
  const Board::Standing winner = board.Winner();
  Outcome outcome{problem, board.rules(), {}};
  const double best = ForUser(problem, winner.evidence);
  for (int size = 1; size <= std::ssize(smaller) || board.At(size) != nullptr; ++size) {
    const Board::Entry* entry = board.At(size);
    const Candidate& candidate = entry ? entry->candidate : smaller[smaller.size() - size];
    const SelectionRow row = RowFor(board, candidate);
    if (size == winner.size) outcome.candidate = candidate;
    // Parts that are alike have lent their evidence to a smaller size.
    if (size > winner.size && row.log_evidence >= best) break;
    outcome.selection.push_back(row);
    // Odds of 20 to 1 settle it, beyond what the approximations are good to.
    const double margin = 3 + 0.05 * CountParameters(problem, candidate) / size;
    const auto is_supported = [&](const Part& part) {
      return part.mass > 2 * problem.Unknowns(part.matrix.rank());
    };
    if (size != winner.size && entry != nullptr && entry->sound &&
        row.log_evidence > best - margin &&
        std::all_of(candidate.parts.begin(), candidate.parts.end(), is_supported))
      outcome.rival = ToMixture(problem, candidate);
  }
  const Noise* freer = problem.noise().freer();
  if (const Board::Entry* entry = freer ? board.At(winner.size, freer) : nullptr;
      entry != nullptr) {
    outcome.freer = entry->candidate;
    if (outcome.candidate.size() == 0) {
      outcome.candidate = entry->candidate;
      SetNoise(problem.noise(), outcome.candidate);
      Evaluate(problem, outcome.candidate);
    }
  }
  return outcome;
}

}  // namespace mixsense
