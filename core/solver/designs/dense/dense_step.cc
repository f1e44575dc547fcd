// The step for designs that are given whole. One pass gives every part's gradient as a matrix.
#include <algorithm>
#include <cmath>
#include <utility>

#include "core/algebra/conjugate_gradients.h"
#include "core/solver/designs/dense/curvature.h"
#include "core/solver/designs/dense/dense.h"

namespace mixsense {
namespace {

// A curvature is measured again once this share of its weight, or this angle, has changed.
constexpr double kStaleShare = 0.25;

bool IsStale(const Problem& problem, const Demand& demand, int k, const Part& part) {
  const Curvature* curvature = part.curvature.get();
  if (curvature == nullptr || curvature->samples != problem.count() ||
      curvature->penalty != demand.penalty)
    return true;
  const double changed =
      problem.Sum((curvature->weights - SomeWeights(problem, demand.weights.col(k))).cwiseAbs());
  return changed > kStaleShare * problem.Sum(curvature->weights) ||
         Tangent(part.matrix).AngleTo(curvature->tangent) > kStaleShare;
}

// The share of a part's samples that its unknowns leave free.
double FreeShare(const Problem& problem, const Part& part) {
  return std::max(1 - problem.Unknowns(part.matrix.rank()) / part.mass, 0.1);
}

// `noise` is the variance of one entry of the gradient.
Missing FindMissing(const Problem& problem, const Part& part, const Matrix& gradient,
                    double noise) {
  const int rank = part.matrix.rank();
  const Matrix transposed =
      Outside(part.matrix.right, Outside(part.matrix.left, gradient).transpose());
  // A high rank may rise by a third at once.
  const Eigen::Index count =
      std::clamp<Eigen::Index>(rank / 3, 1, std::min(gradient.rows(), gradient.cols()) - rank);
  const Matrix right = LeadingEigen(TimesTranspose(transposed, transposed), count).vectors;
  const Matrix left = TransposeTimes(transposed, right);
  const Vector values = left.colwise().norm();
  const double response = part.mass * part.information * part.stiffness * FreeShare(problem, part);
  // Noise gives the squares a mean and a scatter that are known.
  const auto entries = static_cast<double>((gradient.rows() - rank) * (gradient.cols() - rank));
  const double excess = transposed.squaredNorm() - noise * entries;
  return {
      .directions = {left, values / response, right},
      .strengths = values.cwiseAbs2() / std::max(noise, 1e-300),
      .squares = excess > 3 * noise * std::sqrt(2 * entries) ? excess / (response * response) : 0};
}

class Dense final : public Step {
 public:
  Dense(double least_share, bool assumes_white)
      : least_share_(least_share), assumes_white_(assumes_white) {}

  bool reviews_cheaply() const override { return true; }

  std::vector<Move> Propose(const Problem& problem, const Demand& demand,
                            const std::vector<int>& moving, Review review,
                            std::vector<Part>& parts) const override {
    std::vector<Matrix> gradients = problem.Correlate(demand.scores);
    std::vector<int> stale;
    for (const int k : moving) {
      if (demand.penalty > 0) gradients[k] -= demand.penalty * parts[k].matrix.Dense();
      review(k, [&] {
        return FindMissing(problem, parts[k], gradients[k],
                           problem.ScoreVariance(demand.scores.col(k)));
      });
      if (IsStale(problem, demand, k, parts[k]) &&
          !(assumes_white_ &&
            AssumeWhiteCurvature(problem, demand.weights.col(k), demand.penalty, parts[k])))
        stale.push_back(k);
    }
    MeasureCurvatures(problem, demand.weights, stale, demand.penalty, least_share_, parts);

    std::vector<Move> moves;
    moves.reserve(moving.size());
    for (const int k : moving) {
      const Curvature& curvature = *parts[k].curvature;
      Tangent tangent = Tangent(parts[k].matrix).AlignedWith(curvature.tangent);
      const Vector gradient =
          tangent.Project(gradients[k], InterceptScore(problem, demand.scores.col(k)));
      Vector change = SolveCurvature(problem, curvature, tangent, demand.weights.col(k), gradient,
                                     kStepTolerance);
      const double gain = change.dot(gradient);
      moves.push_back({std::move(tangent), std::move(change), gain});
    }
    return moves;
  }

  Vector Strengths(const Problem& problem, const Part& part) const override {
    return part.matrix.values.cwiseAbs2() * (FreeShare(problem, part) * part.precision());
  }

  void PrepareErrors(const Problem& problem, const Demand& demand,
                     std::vector<Part>& parts) const override {
    std::vector<int> unmeasured;
    for (int k = 0; k < std::ssize(parts); ++k) {
      const Curvature* curvature = parts[k].curvature.get();
      if (curvature == nullptr || curvature->tangent.AngleTo(Tangent(parts[k].matrix)) > 0.3)
        unmeasured.push_back(k);
    }
    MeasureCurvatures(problem, demand.weights, unmeasured, demand.penalty, least_share_, parts);
  }

  std::vector<ErrorDraw> DrawErrors(const Problem& problem, const Demand& demand, int k,
                                    const Part& part, Vector&) const override {
    constexpr Eigen::Index kProbes = 24;
    const Curvature& curvature = *part.curvature;
    const Tangent& tangent = curvature.tangent;
    const Eigen::Index size = tangent.size();
    Matrix changes;
    if (curvature.factor) {
      // The curvature may be that of a subsample on which the part was exact already.
      changes =
          curvature.factor->Colour(
              size <= 4 * kProbes ? Matrix(Matrix::Identity(size, size))
                                  : Matrix(Random(0).Normal(size, kProbes) / std::sqrt(kProbes))) *
          std::sqrt(curvature.mass / std::max(problem.Sum(demand.weights.col(k)), 1e-9));
    } else {
      // One draw is a sum over so many unknowns that it is enough.
      const Vector scores = demand.weights.col(k).cwiseSqrt().cwiseProduct(
          problem.HeldOf(Random(0).Normal(problem.count(), 1)));
      const Vector gradient =
          tangent.Project(problem.Correlate(scores)[0], InterceptScore(problem, scores));
      changes = SolveCurvature(problem, curvature, tangent, demand.weights.col(k), gradient,
                               kErrorTolerance / 10);
    }
    std::vector<ErrorDraw> draws;
    for (Eigen::Index j = 0; j < changes.cols(); ++j)
      draws.push_back({tangent.Expand(changes.col(j)), changes(size - 1, j)});
    return draws;
  }

 private:
  static double InterceptScore(const Problem& problem, const Eigen::Ref<const Vector>& scores) {
    return problem.coordinates().intercept ? problem.Sum(scores) : 0;
  }

  double least_share_;
  bool assumes_white_;
};

}  // namespace

// A table's curvature is cheap, and the light samples may be the only ones with a rare feature.
const Step& TableStep() {
  static const auto* const kStep = new Dense(2e-5, false);
  return *kStep;
}

// The curvature only guides the step and sizes the errors, and without the light samples most count
// for one part alone.
const Step& DenseStep() {
  static const auto* const kStep = new Dense(0.02, true);
  return *kStep;
}

}  // namespace mixsense
