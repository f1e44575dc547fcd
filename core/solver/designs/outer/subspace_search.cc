#include <algorithm>
#include <memory>

#include "core/algebra/cholesky.h"
#include "core/model/noise/additive.h"
#include "core/solver/designs/dense/matrix_search.h"
#include "core/solver/designs/outer/normal_equations.h"
#include "core/solver/designs/outer/outer.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/defects.h"
#include "core/solver/search/moves.h"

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
    Candidate candidate{&problem_.noise()};
    const Eigen::Index rank = joint_.rank();
    for (int k = 0; k < parts; ++k) {
      const Matrix core = best.cores.col(k).head(rank * rank).reshaped(rank, rank);
      candidate.parts.push_back(
          {.matrix = SvdOfProduct(Times(joint_.left, core), joint_.right),
           .intercept = problem_.coordinates().intercept ? best.cores(rank * rank, k) : 0,
           .weight = best.noise.gate.weights[k],
           .spread = problem_.noise().First(best.noise.spreads[k].variance)});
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
    Fit fit{cores,
            {&GaussianNoise(),
             {Vector::Constant(parts, 1.0 / parts)},
             std::vector<Spread>(parts),
             {.weight = 1e-4}}};
    for (int step = 0; step < (parts == 1 ? 10 : kCoreSteps); ++step) {
      const Matrix residuals = (-Times(features_, fit.cores)).colwise() + problem_.responses();
      const Posterior posterior = ComputePosterior(residuals, problem_.observed(), fit.noise);
      const Matrix weights = problem_.weights().asDiagonal() * posterior.responsibilities;
      const Vector masses =
          Total(problem_.samples(), weights.colwise().sum().transpose()).array() + 1;
      const Matrix scores = weights.cwiseProduct(residuals);
      fit.log_likelihood = problem_.WeightedSum(posterior.log_likelihoods);
      fit.cores += kStep * gram_->Solve(Correlate(scores)) * masses.cwiseInverse().asDiagonal();
      fit.noise.spreads.assign(
          parts, {problem_.Sum(scores.cwiseProduct(residuals)) / masses.sum() + 1e-4});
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

class SubspaceProposer {
 public:
  explicit SubspaceProposer(Mend mend) : mend_(mend) {}

  void operator()(const Board& board, Queue& queue) {
    board_ = &board;
    queue_ = &queue;
    // An earlier proposer may have left nothing to find.
    if (!idle_) idle_ = !board.empty() && IsOnePopulation(board);
    if (*idle_) return;
    const std::optional<int> given = board.given();
    const Problem& problem = board.problem();
    if (board.empty()) return Within("within", given.value_or(1));
    const Board::Entry& entry = board.Leader();
    const Candidate& leader = entry.candidate;
    // EM may have changed a rank, after which more rows can be put right.
    if (mend_ != nullptr && leader.size() > 1 &&
        (NoiseModelOf(problem, leader).Variances().maxCoeff() >= kExactVariance ||
         leader.outliers.weight * problem.mass() >= 0.5))
      Add(
          "mend", leader.size(), [&leader](Attempt&) { return leader; }, &entry);
    if (IsSharp(problem, leader) && leader.outliers.weight < 0.02) return;
    const auto room = static_cast<int>(problem.mass() / LeastMass(problem, board.rules(), 1));
    const int most = std::min({board.most_parts(), Joint().rank(), leader.size() + 2, room});
    for (int parts = given.value_or(1); parts <= given.value_or(std::max(most, 1)); ++parts)
      Within("within", parts);
    const int likeliest = given.value_or(std::max(leader.size(), 2));
    if (likeliest == 1 || likeliest > room) return;
    Regroup(entry, likeliest);
    if (IsDetermined(board)) return;
    Within("within again", likeliest);
    // Components that cancel in the sum leave no trace in its subspaces.
    Add("random", likeliest, [&problem, likeliest, this](Attempt& attempt) {
      return RandomStart(problem, likeliest, std::min({2, MostRank(), attempt.rules.highest_rank}),
                         attempt.random);
    });
  }

 private:
  int MostRank() const {
    const Shape shape = board_->problem().shape();
    return static_cast<int>(std::min<int64_t>({shape.rows, shape.cols, kLargestJointRank}));
  }

  const Svd& Joint() {
    if (joint_) return *joint_;
    const int highest = board_->rules().highest_rank;
    const bool ranks_given = highest <= MostRank();
    const int least =
        std::min(board_->given().value_or(1) * (ranks_given ? highest : 1), MostRank());
    return joint_.emplace(JointSubspaces(board_->problem(), least,
                                         ranks_given && board_->given() ? least : MostRank()));
  }

  Candidate StartWithin(const Svd& joint, int parts, Attempt& attempt) const {
    Candidate start = CoreRegression(board_->problem(), joint).Start(parts, attempt.random);
    ShareRank(joint.rank(), attempt.rules.highest_rank, start);
    return start;
  }

  void Add(const char* name, int parts, const std::function<Candidate(Attempt&)>& make,
           const Board::Entry* parent = nullptr) {
    const auto start = [make, this](Attempt& attempt) {
      Candidate made = make(attempt);
      if (mend_ != nullptr && made.size() > 1)
        mend_(board_->problem(), attempt.rules, attempt.random, made);
      return made;
    };
    queue_->Add({name, parts, start, parent});
  }

  void Within(const char* name, int parts) {
    Add(name, parts,
        [parts, this](Attempt& attempt) { return StartWithin(Joint(), parts, attempt); });
  }

  // A fit may have the right directions, but dealt to the wrong parts. Its own subspaces are far
  // more exact than the first ones, so the regression within them can sort that out.
  void Regroup(const Board::Entry& entry, int parts) {
    Matrix left;
    Matrix right;
    for (const Part& part : entry.candidate.parts) {
      left = Beside(left, part.matrix.left);
      right = Beside(right, part.matrix.right);
    }
    if (left.cols() < parts || left.cols() > kLargestJointRank) return;
    const auto start = [=, this](Attempt& attempt) {
      return StartWithin(SvdOfProduct(left, right), parts, attempt);
    };
    Add("regroup", parts, start, &entry);
  }

  Mend mend_;
  const Board* board_ = nullptr;
  Queue* queue_ = nullptr;
  std::optional<bool> idle_;
  std::optional<Svd> joint_;
};

}  // namespace

Proposer SubspaceStarts(Mend mend) { return SubspaceProposer(mend); }

}  // namespace mixsense
