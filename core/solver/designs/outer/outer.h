// Designs u v', of which no matrix is ever formed.
#ifndef CORE_SOLVER_DESIGNS_OUTER_OUTER_H_
#define CORE_SOLVER_DESIGNS_OUTER_OUTER_H_

#include "core/solver/designs/dense/dense.h"

namespace mixsense {

// These designs are small, and each tells less than a dense one.
class RankOneDesigns : public DenseDesigns {
 public:
  double usual_per_unknown() const override { return 10; }
  int64_t FirstSubsample(const Samples& samples, double unknowns) const override;
  const Whitening& whitening() const override { return kOuterWhitening; }
  Rules RulesFor(const Samples& samples, const FitOptions& options) const override;
  std::vector<Proposer> Proposers(bool thorough) const override;
  bool Settles(const Board& board, const Outcome& outcome) const override;
  double HiddenSpread(const Problem&, const Candidate&, int) const override { return 0; }
  std::optional<Outcome> Shrunken(const Samples&, const FitOptions&,
                                  const Monitor&) const override {
    return std::nullopt;
  }
  void Examine(const Outcome& outcome, Entrant& entrant) const override;

 protected:
  bool AffordsMatrices(const Problem& problem) const override;
};

const Step& OuterProductStep();
// For samples that each meet one row and one column.
const Step& EntryStep();

// Improves a start before EM takes it.
using Mend = void (*)(const Problem&, const Rules&, Random&, Candidate&);

// The paper's first two stages: the leading subspaces of the sum of y_i Z_i hold all components,
// and within them the problem is a small mixed regression. `mend` may be null.
Proposer SubspaceStarts(Mend mend);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_OUTER_OUTER_H_
