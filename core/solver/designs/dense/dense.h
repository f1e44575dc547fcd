// Designs that are given whole, as matrices. The other kinds start from this one.
#ifndef CORE_SOLVER_DESIGNS_DENSE_DENSE_H_
#define CORE_SOLVER_DESIGNS_DENSE_DENSE_H_

#include "core/solver/method/kind.h"

namespace mixsense {

class DenseDesigns : public Kind {
 public:
  std::vector<int64_t> FindWild(const Samples& samples, double factor) const override;
  int64_t FirstSubsample(const Samples& samples, double unknowns) const override;
  const Whitening& whitening() const override { return kDenseWhitening; }
  Rules RulesFor(const Samples& samples, const FitOptions& options) const override;
  std::vector<Proposer> Proposers(bool thorough) const override;
  bool Settles(const Board& board, const Outcome& outcome) const override;
  double HiddenSpread(const Problem& problem, const Candidate& candidate, int k) const override;
  std::optional<Outcome> Shrunken(const Samples& samples, const FitOptions& options,
                                  const Monitor& monitor) const override;
  void SetErrors(const Outcome& outcome, Mixture& mixture) const override;
  void Examine(const Outcome& outcome, Entrant& entrant) const override;

 protected:
  // Whether sums of designs are worth forming as whole matrices.
  virtual bool AffordsMatrices(const Problem&) const { return true; }
};

// Facts::largest_error of a matrix that the search had the means to split.
inline constexpr double kLargestErrorIfSearched = 0.5;

// What a part's errors have beyond the noise's share, as a factor on their variance: doubt about
// the noise's shape, and what the last step left undone.
double Inflation(const Problem& problem, const Part& part);

// One pass gives every part's gradient as a matrix, and a curvature is kept while it holds.
const Step& DenseStep();
const Step& TableStep();

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_DENSE_DENSE_H_
