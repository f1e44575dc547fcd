#include "core/solver/designs/outer/outer.h"

#include <algorithm>

#include "core/samples/outer_passes.h"
#include "core/solver/designs/dense/matrix_search.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

// Sums of designs are formed as whole matrices while samples times entries stay below this.
constexpr double kMostFormedEntries = 5e8;

// If each sample meets one line of this side, only the low rank ties a part's lines together. That
// fails between two parts that share a direction on the other side.
bool CanExchangeLines(const Outcome& outcome, Side side) {
  constexpr double kSharedCosine = 0.99;
  const Samples& samples = outcome.problem.samples();
  if (!outcome.problem.grouping().empty()) return false;
  // Signs leave the size of a sum unchanged only if it has one term.
  const Array signs = Random(0).Normal(LengthOf(side, samples.shape()), 1).array().sign();
  const Matrix sums =
      SideProducts(samples, side, Beside(signs.abs().matrix(), signs.matrix())).cwiseAbs();
  if (outcome.problem.Sum((sums.col(0) - sums.col(1)).cwiseAbs()) > 0) return false;
  const auto other = [&](const Part& part) -> const Matrix& {
    return side == Side::kRows ? part.matrix.right : part.matrix.left;
  };
  for (const Part& a : outcome.candidate.parts) {
    for (const Part& b : outcome.candidate.parts) {
      if (&a < &b && QuickSvd(TransposeTimes(other(a), other(b))).values[0] > kSharedCosine)
        return true;
    }
  }
  return false;
}

}  // namespace

int64_t RankOneDesigns::FirstSubsample(const Samples&, double unknowns) const {
  return std::max<int64_t>(20'000, std::lround(30 * unknowns));
}

Rules RankOneDesigns::RulesFor(const Samples& samples, const FitOptions& options) const {
  Rules rules = DenseDesigns::RulesFor(samples, options);
  rules.step = &OuterProductStep();
  rules.last_tolerance = 5e-4;
  return rules;
}

std::vector<Proposer> RankOneDesigns::Proposers(bool thorough) const {
  const auto where_affordable = [starts = MatrixStarts(thorough, SplitAtRandom), this](
                                    const Board& board, Queue& queue) {
    if (AffordsMatrices(board.problem())) starts(board, queue);
  };
  return {where_affordable, SubspaceStarts(nullptr)};
}

// With K open, nothing but a larger search can show a part that is two.
bool RankOneDesigns::Settles(const Board& board, const Outcome&) const {
  return board.given() && IsDetermined(board);
}

void RankOneDesigns::Examine(const Outcome& outcome, Entrant& entrant) const {
  DenseDesigns::Examine(outcome, entrant);
  entrant.facts.interchangeable =
      CanExchangeLines(outcome, Side::kRows) || CanExchangeLines(outcome, Side::kColumns);
}

bool RankOneDesigns::AffordsMatrices(const Problem& problem) const {
  return static_cast<double>(problem.count()) *
             static_cast<double>(problem.samples().shape().size()) <
         kMostFormedEntries;
}

}  // namespace mixsense
