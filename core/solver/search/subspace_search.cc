#include "core/solver/search/subspace_search.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/algebra/cholesky.h"
#include "core/solver/search/attempt.h"
#include "core/solver/search/matrix_search.h"
#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"
#include "core/solver/step/normal_equations.h"

namespace mixsense {
namespace {

constexpr int kLargestJointRank = 32;
constexpr int kSpectralSteps = 7;
// The small regression: its samples, its starts and their steps.
constexpr int64_t kCoreSamples = 25'000;
constexpr int kCoreStarts = 5;
constexpr int kCoreSteps = 80;

// The directions that stand above chance, and at least `least`.
Svd JointSubspaces(const Problem& problem, int least, int most) {
  Array responses = ClippedResponses(problem);
  if (problem.coordinates().intercept) {
    responses -= problem.WeightedSum(responses) / problem.mass();
  }
  const Vector scores = responses * problem.weights().array() / problem.mass();
  const double edge = least < most ? 1.1 * LargestByChance(problem, scores) : HUGE_VAL;
  for (int count = std::min(std::max(least, 8), most);; count = std::min(2 * count, most)) {
    const Svd top = LeadingSvd(problem.CorrelateLazily(scores), count, kSpectralSteps);
    const auto clear = static_cast<int>((top.values.array() > edge).count());
    if (clear < count || count == most) return top.Truncated(std::max(clear, least));
  }
}

// y = <U' Z V, core_k> + intercept_k + noise, with one noise level. Unequal ones would rather fit
// the uneven errors of the subspaces than tell the components apart.
class CoreRegression {
 public:
  CoreRegression(const Problem& all, const Svd& joint)
      : problem_(all.With(all.samples().Spread(kCoreSamples))), joint_(joint) {
    const Matrix left = problem_.Project(Side::kRows, joint.left);
    const Matrix right = problem_.Project(Side::kColumns, joint.right);
    const Eigen::Index rank = joint.rank();
    features_.setConstant(problem_.held(), rank * rank + 1, all.coordinates().intercept ? 1 : 0);
    for (Eigen::Index j = 0; j < rank; ++j) {
      features_.middleCols(j * rank, rank) = right.col(j).asDiagonal() * left;
    }
    Matrix gram = Correlate(problem_.weights().asDiagonal() * features_);
    gram /= problem_.mass();
    gram.diagonal().array() += 1e-3 * (1 + gram.diagonal().maxCoeff());
    gram_ = Cholesky::Of(std::move(gram));
  }

  Candidate Start(int parts, Random& random) const {
    Fit best;
    for (int start = 0; start < (parts == 1 ? 1 : kCoreStarts); ++start) {
      const Matrix cores = random.Normal(features_.cols(), parts) / std::sqrt(features_.cols());
      if (Fit fit = Descend(cores); start == 0 || fit.log_likelihood > best.log_likelihood) {
        best = std::move(fit);
      }
    }
    Candidate candidate;
    const Eigen::Index rank = joint_.rank();
    for (int k = 0; k < parts; ++k) {
      const Matrix core = best.cores.col(k).head(rank * rank).reshaped(rank, rank);
      candidate.parts.push_back(
          {.matrix = SvdOfProduct(Times(joint_.left, core), joint_.right),
           .intercept = problem_.coordinates().intercept ? best.cores(rank * rank, k) : 0,
           .weight = best.noise.gate.weights[k],
           .variance = problem_.has_noise_level() ? best.noise.variances[k] : 1});
    }
    return candidate;
  }

 private:
  struct Fit {
    Matrix cores;  // A column for each part: its core, then its intercept.
    NoiseModel noise;
    double log_likelihood = 0;
  };

  Matrix Correlate(const Matrix& values) const {
    return Total(problem_.samples(), TransposeTimes(features_, values));
  }

  // EM, with the Gram matrix of all samples in place of each part's own.
  Fit Descend(const Matrix& cores) const {
    constexpr double kStep = 0.8;
    const Eigen::Index parts = cores.cols();
    Fit fit{cores, {{Vector::Constant(parts, 1.0 / parts)}, Vector::Ones(parts), {.weight = 1e-4}}};
    for (int step = 0; step < (parts == 1 ? 10 : kCoreSteps); ++step) {
      const Matrix residuals = (-Times(features_, fit.cores)).colwise() + problem_.responses();
      const Posterior posterior = ComputePosterior(residuals, problem_.observed(), fit.noise);
      const Matrix weights = problem_.weights().asDiagonal() * posterior.responsibilities;
      const Vector masses =
          Total(problem_.samples(), weights.colwise().sum().transpose()).array() + 1;
      const Matrix scores = weights.cwiseProduct(residuals);
      fit.log_likelihood = problem_.WeightedSum(posterior.log_likelihoods);
      fit.cores += kStep * gram_->Solve(Correlate(scores)) * masses.cwiseInverse().asDiagonal();
      fit.noise.variances.setConstant(problem_.Sum(scores.cwiseProduct(residuals)) / masses.sum() +
                                      1e-4);
      // Weights that move early would let one part take all.
      if (2 * step > kCoreSteps) fit.noise.gate.weights = masses / masses.sum();
    }
    return fit;
  }

  Problem problem_;
  Svd joint_;
  Matrix features_;
  std::optional<Cholesky> gram_;
};

// The parts share the joint rank: each has one direction, and the rest go to the largest values.
void ShareRank(int joint_rank, int highest, Candidate& candidate) {
  std::vector<int> ranks(candidate.size(), 1);
  for (int spare = joint_rank - candidate.size(); spare > 0; --spare) {
    Vector next(candidate.size());
    for (int k = 0; k < candidate.size(); ++k) {
      const Part& part = candidate.parts[k];
      next[k] = ranks[k] < highest ? part.weight * part.matrix.values[ranks[k]] : -1;
    }
    Eigen::Index largest = 0;
    if (next.maxCoeff(&largest) < 0) break;
    ++ranks[largest];
  }
  for (int k = 0; k < candidate.size(); ++k) {
    candidate.parts[k].matrix = candidate.parts[k].matrix.Truncated(ranks[k]);
  }
}

class SubspaceSearch {
 public:
  SubspaceSearch(Random& random, Contest& contest)
      : problem_(contest.problem()), rules_(contest.rules()), random_(random), contest_(contest) {}

  void Run() {
    if (contest_.has_leader()) Mend(contest_.Leader().size());
    if (IsDone()) return;
    const Shape shape = problem_.shape();
    const auto most =
        static_cast<int>(std::min<int64_t>({shape.rows, shape.cols, kLargestJointRank}));
    const bool ranks_given = rules_.highest_rank <= most;
    const int least = contest_.given().value_or(1) * (ranks_given ? rules_.highest_rank : 1);
    const Svd joint =
        JointSubspaces(problem_, std::min(least, most),
                       ranks_given && contest_.given() ? std::min(least, most) : most);
    for (int parts = contest_.given().value_or(1); parts <= contest_.most_parts(); ++parts) {
      if (contest_.has_leader() && parts > 1 && !contest_.given() &&
          (parts > joint.rank() || parts > contest_.Leader().size() + 2 || !HasRoomFor(parts))) {
        break;
      }
      TryWithin(joint, parts);
      if (IsDone()) return;
    }
    const int likeliest = contest_.given().value_or(std::max(contest_.Leader().size(), 2));
    if (likeliest == 1 || !HasRoomFor(likeliest)) return;
    Regroup(likeliest);
    for (const bool within : {true, false}) {
      if (IsDone() || IsDetermined(contest_)) return;
      if (within) {
        TryWithin(joint, likeliest);
      } else {
        // Components that cancel in the sum leave no trace in its subspaces.
        Try(RandomStart(problem_, likeliest, std::min({2, most, rules_.highest_rank}), random_));
      }
      Regroup(likeliest);
    }
  }

 private:
  bool TryWithin(const Svd& joint, int parts) {
    Candidate start = CoreRegression(problem_, joint).Start(parts, random_);
    ShareRank(joint.rank(), rules_.highest_rank, start);
    return Try(std::move(start));
  }

  // A fit may have the right directions, but dealt to the wrong parts. Its own subspaces are far
  // more exact than the first ones, so the regression within them can sort that out.
  void Regroup(int parts) {
    while (!IsDone()) {
      Matrix left;
      Matrix right;
      for (const Part& part : contest_.Leader().parts) {
        left = Beside(left, part.matrix.left);
        right = Beside(right, part.matrix.right);
      }
      if (left.cols() < parts || left.cols() > kLargestJointRank) return;
      if (!TryWithin(SvdOfProduct(left, right), parts)) return;
    }
  }

  bool IsDone() const {
    if (!contest_.has_leader()) return false;
    const Candidate& leader = contest_.Leader();
    return contest_.stopped() || (IsSharp(problem_, leader) && leader.outliers.weight < 0.02);
  }

  bool HasRoomFor(int parts) const {
    return problem_.mass() >= parts * LeastMass(problem_, rules_, 1);
  }

  bool Try(Candidate start) {
    const int parts = start.size();
    if (problem_.plan().mend != nullptr && parts > 1)
      problem_.plan().mend(problem_, rules_, random_, start);
    const bool improved = Attempt(std::move(start), rules_, contest_);
    if (improved) Mend(parts);
    return improved;
  }

  // EM may have changed a rank, after which more rows can be put right.
  void Mend(int parts) {
    while (problem_.plan().mend != nullptr && parts > 1 && contest_.At(parts) != nullptr) {
      Candidate again = *contest_.At(parts);
      const bool exact = std::all_of(again.parts.begin(), again.parts.end(),
                                     [](const Part& part) { return part.variance < 1e-8; });
      if (contest_.stopped() || (exact && again.outliers.weight * problem_.mass() < 0.5)) return;
      problem_.plan().mend(problem_, rules_, random_, again);
      if (!Attempt(std::move(again), rules_, contest_)) return;
    }
  }

  const Problem& problem_;
  const Rules& rules_;
  Random& random_;
  Contest& contest_;
};

}  // namespace

void SearchSubspaces(bool, Random& random, Contest& contest) {
  // An earlier search may have left nothing to find.
  if (contest.has_leader() && IsOnePopulation(contest)) return;
  SubspaceSearch(random, contest).Run();
}

}  // namespace mixsense
