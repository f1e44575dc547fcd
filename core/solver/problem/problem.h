// Samples as the default method sees them: through passes, in its own coordinates.
#ifndef CORE_SOLVER_PROBLEM_PROBLEM_H_
#define CORE_SOLVER_PROBLEM_PROBLEM_H_

#include <memory>
#include <utility>
#include <vector>

#include "core/algebra/decompositions.h"
#include "core/model/observed.h"
#include "core/samples/quadratic_passes.h"
#include "core/samples/team.h"
#include "core/solver/problem/coordinates.h"

namespace mixsense {

// Whether a pass takes long enough to be worth a shortcut.
bool IsCostly(const Samples& samples);

// The number of samples, in which a row counts as many as it stands for.
double CountSamples(const Samples& samples);

// Immutable; threads may share one.
class Problem {
 public:
  // Every sample must have a positive weight.
  Problem(Samples samples, Coordinates coordinates);

  // Other samples in the same coordinates.
  Problem With(Samples samples) const { return {std::move(samples), coordinates_}; }

  const Samples& samples() const { return observed_.samples; }
  const Coordinates& coordinates() const { return *coordinates_; }
  // Of a matrix W; smaller than the samples' shape if directions were dropped.
  Shape shape() const { return {coordinates_->rows.size(), coordinates_->cols.size()}; }
  const Frame& frame() const { return coordinates_->frame; }
  const Noise& noise() const { return *coordinates_->noise; }
  int64_t count() const { return samples().count(); }
  // The rows of an array with one for each sample: fewer than count() in a team.
  int64_t held() const { return samples().held().count(); }
  // The sum of such a column over all samples.
  template <typename Column>
  double Sum(const Column& values) const {
    return Total(samples(), values.sum());
  }
  // The same, with each term times the sample's weight.
  template <typename Column>
  double WeightedSum(const Column& values) const {
    return Sum(values.array() * weights_.array());
  }
  // The held rows of a column with one for each of all samples.
  Vector HeldOf(const Vector& all) const { return all.segment(samples().held().begin, held()); }
  // With the targets and the gates in the working coordinates.
  const Observed& observed() const { return observed_; }
  const Vector& responses() const { return observed_.targets; }
  const Grouping& grouping() const { return observed_.grouping; }
  // Weights times counts, scaled to add up to the number of equal samples that they are worth,
  // (sum w)^2 / sum w^2, so that their unit changes no error and no choice of model.
  const Vector& weights() const { return weights_; }
  const Vector& counts() const { return counts_; }
  const Vector& votes() const { return grouping().empty() ? weights_ : votes_; }  // See Votes.
  // 1 for the samples with the commonest response, if the frame has one.
  const Vector& ties() const { return ties_; }
  // The variance of a sum of weighted scores.
  double ScoreVariance(const Eigen::Ref<const Vector>& scores) const {
    return Sum(scores.array().square() / counts_.array());
  }

  double mass() const { return mass_; }
  // weights() times this are the user's.
  double weight_unit() const { return weight_unit_; }
  // A ridge of 1 in round coordinates is this much in the user's units.
  double ridge_unit() const {
    const double scale = coordinates_->rows.scales[0];
    return weight_unit_ / (scale > 0 ? scale * scale : 1);
  }
  // The unknowns of a component of this rank, its intercept included.
  double Unknowns(int rank) const;

  // N x K: <Z_i, W_k>.
  Matrix Predict(const std::vector<Matrix>& matrices, Precision precision) const;
  Matrix Predict(const std::vector<Svd>& matrices, Precision precision) const;
  // For each column k, the sum of coefficients(i, k) Z_i.
  std::vector<Matrix> Correlate(const Matrix& coefficients) const;

  // For dense designs: FeatureGrams and SideGram of the Z_i.
  std::vector<Matrix> Grams(const std::vector<FactorPair>& pairs, const Matrix& weights,
                            const Vector& least = {}) const;
  Matrix GramOfSide(Side side, const Vector& weights) const;

  // For designs Z_i = u_i v_i': SideProducts and SideSums, and one sum of Correlate as a map, which
  // refers to this problem.
  Matrix Project(Side side, const Matrix& factor) const;
  Matrix Accumulate(Side side, const Matrix& coefficients) const;
  LinearMap CorrelateLazily(Vector coefficients) const;

 private:
  Problem(Samples samples, std::shared_ptr<const Coordinates> coordinates);

  std::shared_ptr<const Coordinates> coordinates_;
  Observed observed_;
  Vector counts_;
  Vector weights_;
  double weight_unit_;
  double mass_;
  Vector votes_;
  Vector ties_;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_PROBLEM_PROBLEM_H_
