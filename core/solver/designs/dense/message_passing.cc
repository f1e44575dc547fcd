#include "core/solver/designs/dense/message_passing.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "core/model/noise/additive.h"
#include "core/samples/threads.h"
#include "core/solver/em/em.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

// The share of each update that is taken; whole updates oscillate on finite problems.
constexpr double kDamping = 0.8;
// A part's leading directions keep this much even within the noise, so that it can start to grow.
constexpr int kSeedDirections = 2;
constexpr double kSeedGain = 0.2;
// With residuals this small next to the responses, EM converges faster.
constexpr double kHandOverVariance = 2e-3;
constexpr int kMostRounds = 200;
// Progress is judged over this many rounds, since the search may crawl before it takes off.
constexpr int kPatience = 12;

// While no part is narrower than this, a shake comes after so many rounds, and leaves this share.
constexpr double kPlateauVariance = 0.35;
constexpr int kShakeRounds = 16;
constexpr double kKeptShare = 0.4;

constexpr int kForgettingRounds = 3;
// A fall of the log-likelihood by this much for each sample means that the residuals have doubled.
constexpr double kDivergence = 0.7;

// The outlier class can hide that by taking the samples over.
constexpr double kMostOutliers = 0.7;

// A part that is exact waits here for the others. Any narrower, its own ripples would cost it its
// samples.
constexpr double kLeastVariance = 1e-4;

struct Shrunk {
  Svd matrix;
  double divergence = 0;
  int clear_rank = 1;
};

// The best estimate of a low-rank matrix seen in white noise of this variance (Gavish and Donoho's
// shrinker for the Frobenius norm), and its divergence, which is the error in units of the noise.
Shrunk Shrink(const Matrix& noisy, double variance) {
  const auto low = static_cast<double>(std::min(noisy.rows(), noisy.cols()));
  const auto high = static_cast<double>(std::max(noisy.rows(), noisy.cols()));
  const double ratio = low / high;
  const double edge = std::pow(1 + std::sqrt(ratio), 2);
  const Spectrum spectrum = SpectrumOf(noisy, kSeedDirections, std::sqrt(edge * variance * high));
  const Array squares = spectrum.values.array().square() / (variance * high);
  Array gains = Array::Zero(squares.size());
  const int rank = spectrum.leading.rank();
  for (int i = 0; i < rank; ++i) {
    const double x = squares[i];
    if (x > edge) gains[i] = std::sqrt(std::max(std::pow(x - ratio - 1, 2) - 4 * ratio, 0.0)) / x;
    if (i < kSeedDirections) gains[i] = std::max(gains[i], kSeedGain);
  }
  Shrunk shrunk{spectrum.leading, gains.sum() * (1 + high - low)};
  shrunk.matrix.values.array() *= gains.head(rank);
  for (int i = 0; i < rank; ++i) {
    for (int j = i + 1; j < squares.size(); ++j) {
      // The floor keeps a chance meeting of two values from making a spike.
      const double gap = std::max(squares[i] - squares[j], 0.01 * squares[i] + 1e-300);
      shrunk.divergence += 2 * (gains[j] + squares[i] * (gains[i] - gains[j]) / gap);
    }
  }
  shrunk.clear_rank =
      std::max<int>(1, static_cast<int>((squares.head(rank) > 1.25 * edge).count()));
  return shrunk;
}

// Parts that are still alike have correlated scores, and each would make their common correction in
// full: K of them overshoot K times. From the Gram matrix of the scores, this K x K matrix scales
// down that mode of the update alone.
Matrix Damping(const Matrix& gram) {
  const Vector sizes = gram.diagonal().cwiseMax(1e-300).cwiseSqrt();
  const Vector inverses = sizes.cwiseInverse();
  const EigenPairs modes = SymmetricEigen(inverses.asDiagonal() * gram * inverses.asDiagonal());
  const Vector shares = (1 / modes.values.array().max(1e-9)).min(kDamping);
  return inverses.asDiagonal() *
         TimesTranspose(modes.vectors * shares.asDiagonal(), modes.vectors) * sizes.asDiagonal();
}

class MessagePasser {
 public:
  MessagePasser(const Problem& problem, const Rules& rules, Candidate& candidate, Random* shaker)
      : problem_(problem),
        rules_(rules),
        shaker_(shaker),
        sound_(candidate),
        state_(candidate),
        memory_(Matrix::Zero(problem.held(), candidate.size())) {
    for (Part& part : state_.parts) {
      matrices_.push_back(part.matrix.Dense());
      part.spread.variance = std::max(part.spread.variance, kLeastVariance);
    }
    if (rules.outliers != OutlierMode::kOff) SetOutlierWeight(0.01, state_);
    sound_.residuals.resize(0, 0);
  }

  bool Run(double bar) {
    std::vector<double> best;  // The highest log-likelihood up to each round.
    const Candidate start = sound_;
    double first = 0;
    for (int round = 0; round < kMostRounds && !rules_.monitor.IsCancelled(); ++round) {
      Reweigh();
      rules_.monitor.Report({rules_.stage, round, Loss(problem_, rules_, state_)});
      const double likelihood = state_.log_likelihood / problem_.mass();
      if (round == 0) first = likelihood;
      if (!(likelihood > std::max(first, best.empty() ? first : best.back()) - kDivergence) ||
          state_.outliers.weight > kMostOutliers) {
        if (round <= 2 * kForgettingRounds) sound_ = start;
        return false;
      }
      // A start was fitted to these samples, and it takes the memory a few rounds to forget that.
      if (round == kForgettingRounds) best.assign(best.size(), likelihood);
      if (round <= kForgettingRounds || likelihood > best.back()) {
        sound_.parts = state_.parts;
        sound_.outliers = state_.outliers;
      }
      best.push_back(round == 0 ? likelihood : std::max(likelihood, best.back()));
      if (round > 0 && IsNearlyExact()) break;
      const bool shakes = shaker_ != nullptr && round + 2 * kPatience < kMostRounds &&
                          NoiseModelOf(problem_, state_).Variances().minCoeff() > kPlateauVariance;
      if (!shakes && HasStalled(best)) break;
      if (round >= kPatience && best.back() * problem_.mass() < bar) break;
      DropDeadPart();
      if (shakes && round % kShakeRounds == kShakeRounds - 1) Shake(round / kShakeRounds % 4 == 3);
      UpdateMatrices();
    }
    return true;
  }

  std::optional<std::vector<FreshPart>> Relax() {
    constexpr int kRounds = 20;
    constexpr double kDivergedVariance = 4;
    // A fit that falls apart doubles a variance within these rounds, which takes far larger steps.
    constexpr double kCalmChange = 0.005;
    constexpr int kCalmRounds = 2;
    Vector variances = NoiseModelOf(problem_, state_).Variances();
    for (int round = 0, calm = 0;
         round < kRounds && calm < kCalmRounds && !rules_.monitor.IsCancelled(); ++round) {
      if (round > 0) UpdateMatrices();
      Reweigh();
      const Array before = std::exchange(variances, NoiseModelOf(problem_, state_).Variances());
      const bool still = (variances.array() / before - 1).abs().maxCoeff() < kCalmChange;
      calm = still && round >= kForgettingRounds ? calm + 1 : 0;
      for (int k = 0; k < state_.size(); ++k) {
        if (!(variances[k] < kDivergedVariance) || state_.parts[k].mass < 1) return std::nullopt;
      }
    }
    std::vector<FreshPart> fresh(state_.size());
    for (int k = 0; k < state_.size(); ++k) {
      fresh[k] = {variances[k],
                  (matrices_[k] - sound_.parts[k].matrix.Dense()).squaredNorm() + errors_[k]};
    }
    return fresh;
  }

 private:
  void Reweigh() {
    state_.residuals = memory_ - problem_.Predict(matrices_, problem_.coordinates().precision);
    for (int k = 0; k < state_.size(); ++k) {
      state_.residuals.col(k).array() += problem_.responses().array() - state_.parts[k].intercept;
    }
    Rules noise_rules = rules_;
    noise_rules.least_variance = std::max(rules_.least_variance, kLeastVariance);
    noise_rules.corrects_variances = false;
    FitNoise(problem_, noise_rules, 2, state_);
  }

  bool IsNearlyExact() const {
    double unsettled = 0;
    for (const Part& part : state_.parts) {
      if (part.spread.variance > kHandOverVariance) unsettled += part.mass;
    }
    return unsettled < problem_.Unknowns(1);
  }

  bool HasStalled(const std::vector<double>& best) const {
    // A lone part has no plateau to cross, and once every part is narrow only the noise floor is
    // left.
    const bool narrow = std::all_of(state_.parts.begin(), state_.parts.end(),
                                    [](const Part& part) { return part.spread.variance < 0.1; });
    const size_t span = narrow || state_.size() == 1 ? 1 : kPatience;
    return best.size() > kForgettingRounds + 1 + span &&
           best.back() - best[best.size() - 1 - span] < (narrow ? 0.03 : 2e-3);
  }

  // Each part forgets most of what it has learnt; but usually not the one that has got furthest.
  void Shake(bool all) {
    Eigen::Index narrowest = 0;
    NoiseModelOf(problem_, state_).Variances().minCoeff(&narrowest);
    const Candidate fresh = RandomStart(problem_, state_.size(), 1, *shaker_);
    for (int k = 0; k < state_.size(); ++k) {
      if (k == narrowest && !all) continue;
      matrices_[k] = kKeptShare * matrices_[k] + fresh.parts[k].matrix.Dense();
      memory_.col(k) *= kKeptShare;
      state_.parts[k].spread = fresh.parts[k].spread;
    }
  }

  void DropDeadPart() {
    const auto lightest =
        std::min_element(state_.parts.begin(), state_.parts.end(),
                         [](const Part& a, const Part& b) { return a.mass < b.mass; });
    if (state_.size() == 1 || lightest->mass > 0.5 * problem_.Unknowns(1)) return;
    const auto k = static_cast<int>(lightest - state_.parts.begin());
    matrices_.erase(matrices_.begin() + k);
    memory_ = Beside(memory_.leftCols(k), memory_.rightCols(memory_.cols() - k - 1));
    RemovePart(k, state_);
    Evaluate(problem_, state_);
  }

  void UpdateMatrices() {
    Matrix scores = state_.posterior.responsibilities.cwiseProduct(state_.residuals);
    Vector information(state_.size());
    for (int k = 0; k < state_.size(); ++k) {
      scores.col(k) /= state_.parts[k].spread.variance;
      const Part& part = state_.parts[k];
      information[k] = part.spread.variance > kLeastVariance
                           ? problem_.WeightedSum(scores.col(k).cwiseAbs2()) + 1e-300
                           : part.mass / part.spread.variance;
      scores.col(k) = scores.col(k).cwiseProduct(problem_.weights()) / information[k];
    }
    const std::vector<Matrix> steps = problem_.Correlate(scores);
    const Matrix singly = problem_.counts().cwiseInverse().asDiagonal() * scores;
    const Matrix gram = Total(problem_.samples(), TransposeTimes(scores, singly));
    Matrix changes(problem_.shape().size(), state_.size());
    Vector divergences(state_.size());
    ParallelFor(state_.size(), [&](int64_t k) {
      const Shrunk shrunk = Shrink(matrices_[k] + steps[k], gram(k, k) + 1e-300);
      changes.col(k) = (shrunk.matrix.Dense() - matrices_[k]).reshaped();
      divergences[k] = shrunk.divergence;
      state_.parts[k].matrix =
          shrunk.matrix.Truncated(std::min(shrunk.clear_rank, rules_.highest_rank));
    });
    errors_ = divergences.cwiseProduct(gram.diagonal());
    const Matrix damping = Damping(gram);
    changes = Times(changes, damping);
    memory_ += Times(singly * divergences.asDiagonal() - memory_, damping);
    const Matrix shifts = Times(Total(problem_.samples(), scores.colwise().sum()), damping);
    for (int k = 0; k < state_.size(); ++k) {
      matrices_[k].reshaped() += changes.col(k);
      if (problem_.coordinates().intercept) state_.parts[k].intercept += shifts(0, k);
    }
  }

  const Problem& problem_;
  const Rules& rules_;
  Random* shaker_;
  Candidate& sound_;
  Candidate state_;  // Its parts hold the clear directions of `matrices_`.
  std::vector<Matrix> matrices_;
  Matrix memory_;
  Vector errors_ = Vector::Zero(state_.size());  // Squared, as the last shrinkage expects them.
};

}  // namespace

bool CanPassMessages(const Noise& noise) { return &noise == &GaussianNoise(); }

bool PassMessages(const Problem& problem, const Rules& rules, Candidate& candidate, double bar,
                  Random* shaker) {
  return CanPassMessages(*candidate.noise) &&
         MessagePasser(problem, rules, candidate, shaker).Run(bar);
}

std::optional<std::vector<FreshPart>> Freshen(const Problem& problem, const Rules& rules,
                                              Candidate candidate) {
  if (!CanPassMessages(*candidate.noise)) return std::nullopt;
  return MessagePasser(problem, rules, candidate, nullptr).Relax();
}

}  // namespace mixsense
