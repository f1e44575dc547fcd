// What the default method leaves to the kind of design. To add a kind, give it a folder in
// designs/, and a line in fit.cc.
#ifndef CORE_SOLVER_METHOD_KIND_H_
#define CORE_SOLVER_METHOD_KIND_H_

#include <optional>
#include <vector>

#include "core/solver/judge/facts.h"
#include "core/solver/search/search.h"

namespace mixsense {

// The candidate that was chosen, and what else the choice showed.
struct Outcome {
  Problem problem;
  Rules rules;
  Candidate candidate;
  std::vector<SelectionRow> selection = {};
  std::optional<Mixture> rival = std::nullopt;    // With another K, and not ruled out.
  std::optional<Candidate> freer = std::nullopt;  // The same parts under freer noise, if fitted.
  std::vector<double> hidden_spreads = {};        // Of each part, if that was measured.
  int64_t searched_count = 0;                     // How many samples the search saw.
  bool separable = false;                         // Only a prior keeps its coefficients finite.
  bool overdispersed = false;                     // Its errors must not trust the noise's variance.
};

class Kind {
 public:
  virtual ~Kind() = default;

  // The whole fit, which is FitAutomatically unless the kind knows better. Every sample must have a
  // positive weight, and `start` may be null. The responsibilities are those of the held samples.
  // After a cancellation the result means nothing.
  virtual Entrant Fit(const Samples& samples, const Mixture* start, const FitOptions& options,
                      const Monitor& monitor) const;
  // Whether a model of the first shape can start a fit of the second.
  virtual bool Extends(Shape start, Shape shape) const { return start == shape; }

  // The positions of the designs that are over `factor` times the usual size.
  virtual std::vector<int64_t> FindWild(const Samples& samples, double factor) const = 0;
  // The samples with each set of exact copies as one.
  virtual Samples Distinct(const Samples& samples) const;

  // About so many samples for each unknown let a search succeed when there is little noise.
  virtual double usual_per_unknown() const { return 4; }
  // Enough for the search to be quick and sure if the noise is low; more if they are cheap.
  virtual int64_t FirstSubsample(const Samples& samples, double unknowns) const = 0;
  // About `size` of the samples, for a search.
  virtual Samples Subsample(const Samples& samples, int64_t size) const {
    return samples.Spread(size);
  }
  virtual const Whitening& whitening() const = 0;

  // The rules of a search, as far as they do not follow from the options.
  virtual Rules RulesFor(const Samples& samples, const FitOptions& options) const = 0;
  // If not `thorough`, a larger subsample can still follow.
  virtual std::vector<Proposer> Proposers(bool thorough) const = 0;
  // Whether more samples would only sharpen what the search of a subsample has chosen.
  virtual bool Settles(const Board& board, const Outcome& outcome) const = 0;
  // Half the distance between two matrices that part k seems to be, by a test that costs far less
  // than a search; or 0.
  virtual double HiddenSpread(const Problem&, const Candidate&, int /*k*/) const { return 0; }
  // One component whose matrix is shrunk, if the kind's step does not see to that.
  virtual std::optional<Outcome> Shrunken(const Samples&, const FitOptions&, const Monitor&) const {
    return std::nullopt;
  }

  // Sets the errors of `mixture`, which is the outcome in the user's units.
  virtual void SetErrors(const Outcome& outcome, Mixture& mixture) const = 0;
  // Adds the facts that only this kind can measure. It may widen the errors.
  virtual void Examine(const Outcome& outcome, Entrant& entrant) const = 0;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_METHOD_KIND_H_
