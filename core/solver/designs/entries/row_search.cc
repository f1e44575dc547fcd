#include "core/solver/designs/entries/row_search.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/model/noise/additive.h"
#include "core/solver/designs/outer/row_systems.h"
#include "core/solver/em/em.h"

namespace mixsense {
namespace {

constexpr int kMostTurns = 400;
// Odd, so that restarts fall to rows and columns in turn.
constexpr int kTurnsPerRestart = 5;
// The search ends after this many restarts without a gain.
constexpr int kIdleRestarts = 6;
// A restarted row begins with this noise variance, which halves in each of its steps.
constexpr double kRestartVariance = 0.5;
constexpr int kRestartSteps = 9;
// Any narrower, and the errors of the other side would keep a right row from showing as such.
constexpr double kLeastRowVariance = 1e-3;

class RowSearch {
 public:
  RowSearch(const Problem& problem, Rules rules, Random& random, Candidate& candidate)
      : problem_(problem),
        rules_(std::move(rules)),
        random_(random),
        candidate_(candidate),
        floor_(rules_.least_variance),
        singly_(problem.observed()) {
    singly_.grouping = {};
    rules_.least_variance = std::max(rules_.least_variance, kLeastRowVariance);
  }

  void Run() {
    for (Part& part : candidate_.parts)
      part.spread.variance = std::max(part.spread.variance, rules_.least_variance);
    SetOutlierWeight(rules_.outliers == OutlierMode::kOff ? 0 : 1e-3, candidate_);
    Evaluate(problem_, candidate_);
    Search();
    if (Broadest() == kLeastRowVariance) Sharpen();
  }

 private:
  // For each part, its factor on one side with the singular values in it.
  using Factors = std::vector<Matrix>;

  static Side SideOf(int turn) { return turn % 2 == 0 ? Side::kRows : Side::kColumns; }

  void Search() {
    double best = -HUGE_VAL;
    int idle = 0;
    for (int turn = 1; turn <= kMostTurns && !rules_.monitor.IsCancelled(); ++turn) {
      const bool restarts = turn % kTurnsPerRestart == 0;
      TakeTurn(SideOf(turn), restarts);
      rules_.monitor.Report({rules_.stage, turn, Loss(problem_, rules_, candidate_)});
      if (IsExact() || candidate_.outliers.weight > 0.9) return;
      if (!restarts) continue;
      // In a narrow fit, one mended row gains tens. In a broad one, or one that leaves a component
      // to the outlier class, chance gains more.
      const double left = std::max(std::min(Broadest(), 1.0), candidate_.outliers.weight);
      const double margin = 10 + 0.01 * problem_.mass() * left;
      idle = candidate_.log_likelihood > best + margin ? 0 : idle + 1;
      if (idle == 0) best = candidate_.log_likelihood;
      // What keeps a narrow fit from being exact is a few hard rows, and they are worth more tries.
      if (idle >= kIdleRestarts * (Broadest() < 10 * kLeastRowVariance && left < 0.1 ? 3 : 1))
        return;
    }
  }

  // Lowers the floor gently. EM would narrow the parts at once, and a row that lagged
  // behind the others would be lost to the outlier class.
  void Sharpen() {
    constexpr int kTurns = 12;
    for (int turn = 0; turn < kTurns && !rules_.monitor.IsCancelled(); ++turn) {
      rules_.least_variance = std::max(rules_.least_variance / 2, floor_);
      TakeTurn(SideOf(turn), /*restarts=*/false);
    }
  }

  double Broadest() const {
    double variance = 0;
    for (const Part& part : candidate_.parts) variance = std::max(variance, part.spread.variance);
    return variance;
  }

  bool IsExact() const {
    return problem_.WeightedSum(candidate_.posterior.outliers) < 0.5 &&
           std::all_of(candidate_.parts.begin(), candidate_.parts.end(),
                       [](const Part& part) { return part.mean_square < 0.3 * kLeastRowVariance; });
  }

  void TakeTurn(Side side, bool restarts) {
    side_ = side;
    features_.clear();
    for (const Part& part : candidate_.parts) {
      features_.push_back(problem_.Project(Opposite(side), FixedBasis(part)));
    }
    Factors factors = Solve(candidate_.posterior.responsibilities, 0);
    if (restarts) KeepBetterRows(Restart(factors), factors);
    candidate_.residuals = Residuals(factors);
    for (int k = 0; k < candidate_.size(); ++k) {
      Part& part = candidate_.parts[k];
      part.matrix = SvdOfProduct(factors[k], FixedBasis(part));
      if (side == Side::kColumns) part.matrix.left.swap(part.matrix.right);
      if (!problem_.coordinates().intercept) continue;
      const double shift =
          problem_.WeightedSum(candidate_.posterior.responsibilities.col(k).cwiseProduct(
              candidate_.residuals.col(k))) /
          part.mass;
      part.intercept += shift;
      candidate_.residuals.col(k).array() -= shift;
    }
    FitNoise(problem_, rules_, 1, candidate_);
  }

  const Matrix& FixedBasis(const Part& part) const {
    return side_ == Side::kRows ? part.matrix.right : part.matrix.left;
  }

  // Each row's least squares, drawn towards 0 as far as the spread of all rows suggests.
  Factors Solve(const Matrix& responsibilities, double least_variance) const {
    Factors factors;
    for (int k = 0; k < candidate_.size(); ++k) {
      const Part& part = candidate_.parts[k];
      const double noise = std::max(part.spread.variance, least_variance) *
                           static_cast<double>(LengthOf(side_, problem_.shape()));
      const Vector damping = noise / (part.matrix.values.array().square() + noise / part.mass);
      const Vector weights = responsibilities.col(k).cwiseProduct(problem_.weights());
      const Vector targets = weights.array() * (problem_.responses().array() - part.intercept);
      factors.push_back(
          RowSystems(problem_, side_, features_[k], weights, damping)
              .Solve(problem_.Accumulate(side_, targets.asDiagonal() * features_[k])));
    }
    return factors;
  }

  Matrix Residuals(const Factors& factors) const {
    Matrix residuals(problem_.held(), candidate_.size());
    for (int k = 0; k < candidate_.size(); ++k) {
      residuals.col(k) = problem_.responses().array() - candidate_.parts[k].intercept -
                         RowDots(problem_.Project(side_, factors[k]), features_[k]).array();
    }
    return residuals;
  }

  // Groups would tie the rows together, so the samples count singly here.
  Posterior PosteriorOf(const Factors& factors, double least_variance) const {
    NoiseModel noise = NoiseModelOf(problem_, candidate_);
    for (Spread& spread : noise.spreads) noise.noise->Confine(least_variance, spread);
    return ComputePosterior(Residuals(factors), singly_, noise);
  }

  Factors Restart(Factors factors) {
    for (Matrix& factor : factors) {
      const Vector spreads = factor.colwise().norm() / std::sqrt(factor.rows());
      factor = random_.Normal(factor.rows(), factor.cols()) * spreads.asDiagonal();
    }
    for (int step = 0; step < kRestartSteps && !rules_.monitor.IsCancelled(); ++step) {
      const double variance = std::ldexp(kRestartVariance, -step);
      factors = Solve(PosteriorOf(factors, variance).responsibilities, variance);
    }
    return factors;
  }

  void KeepBetterRows(const Factors& rivals, Factors& factors) const {
    const Vector gains =
        PosteriorOf(rivals, 0).log_likelihoods - PosteriorOf(factors, 0).log_likelihoods;
    const Vector by_row = problem_.Accumulate(side_, gains.cwiseProduct(problem_.weights()));
    for (Eigen::Index i = 0; i < by_row.size(); ++i) {
      for (size_t k = 0; by_row[i] > 0 && k < factors.size(); ++k)
        factors[k].row(i) = rivals[k].row(i);
    }
  }

  const Problem& problem_;
  Rules rules_;
  Random& random_;
  Candidate& candidate_;
  double floor_;  // The rules' own least variance.
  Observed singly_;
  Side side_ = Side::kRows;
  Factors features_;  // For each part, N x r: the samples' rows of the fixed side's basis.
};

}  // namespace

void AlternateRows(const Problem& problem, const Rules& rules, Random& random,
                   Candidate& candidate) {
  // Its least squares are those of Gaussian noise.
  if (candidate.noise == &GaussianNoise()) RowSearch(problem, rules, random, candidate).Run();
}

}  // namespace mixsense
