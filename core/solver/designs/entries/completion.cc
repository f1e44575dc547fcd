#include "core/solver/designs/entries/completion.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/algebra/decompositions.h"
#include "core/algebra/special.h"

namespace mixsense {
namespace {

// A sweep that gains less than this for each entry, in nats, ends the fit. It is also about the
// share by which the sweep lowers the error of a prediction.
constexpr double kSettledGain = 2e-4;
// New factors are tried as soon as a sweep gains less than this.
constexpr double kSlowGain = 2e-3;
// The effects alone need no more care than this before the first factors join.
constexpr double kRoughGain = 2e-2;
// A factor must gain this many nats, which pays for the learnt parts of its priors.
constexpr double kLeastFactorGain = 3;
// A factor that falls short stays if this many sweeps like the last would make up for it.
constexpr double kPatience = 2;
constexpr int kFirstFactors = 12;
// Below this variance of the noise, float32 no longer resolves it.
constexpr double kLeastSingleVariance = 3e-3;
// A sweep's time and the records' memory grow with the square of the factors.
constexpr int kMostFactors = 126;
constexpr double kMostRecordNumbers = 1e8;
// With a lower shape, a line's noise would have no finite variance.
constexpr double kLeastEvenness = 2;
constexpr double kMostEvenness = 1e6;
// Of a line's precision to the usual one, either way. Without a limit the flat parts of a picture
// would decide the factors, and the rest would be written off as noise.
constexpr double kMostPrecisionRatio = 2;

// f of a symmetric matrix.
template <typename F>
Matrix OfSymmetric(const EigenPairs& pairs, F f) {
  return TimesTranspose(pairs.vectors * pairs.values.unaryExpr(f).asDiagonal(), pairs.vectors);
}

class Completer {
 public:
  Completer(const EntryGrid& grid, const CompletionOptions& options, const Monitor& monitor)
      : grid_(grid),
        options_(options),
        monitor_(monitor),
        short_(grid.sides[0].count() < grid.sides[1].count() ? 0 : 1),
        random_(options.seed) {
    for (const int side : {0, 1}) {
      SideBeliefs& own = fit_.sides[side];
      const Array logs = Logarithms(grid.sides[side].masses + 1);
      const double deviation = std::sqrt((logs - logs.mean()).square().mean());
      own.popularities = (logs - logs.mean()) * (deviation > 1e-6 ? 1 / deviation : 0);
      own.mean = Vector::Unit(2, 0);
      own.slope = Vector::Zero(2);
      own.spread = Vector::Unit(2, 1).asDiagonal();
      own.precisions = Array::Ones(logs.size());
    }
    LineMoments& first = fit_.sides[short_].moments;
    first = LineMoments(grid.sides[short_].count(), 2, false);
    for (int64_t line = 0; line < first.count(); ++line) *first.record<float>(line) = 1;
    const auto lines = static_cast<double>(grid.sides[0].count() + grid.sides[1].count());
    most_factors_ = static_cast<int>(std::min<double>(
        {static_cast<double>(options.most_factors.value_or(kMostFactors)),
         static_cast<double>(first.count() - 1),
         std::max<double>(std::sqrt(2 * kMostRecordNumbers / lines), kFirstFactors)}));
  }

  Completion Run() && {
    if (options_.start) Resume(*options_.start);
    fit_.stop = Descend(options_.start ? kSlowGain : kRoughGain);
    int wanted = options_.start ? kFirstFactors / 3 : kFirstFactors;
    double variance_at_growth = HUGE_VAL;
    while (fit_.stop == Stop::kSettled) {
      const int before = fit_.factors();
      const int count = std::min(wanted, most_factors_ - before);
      fit_.capped = count <= 0 && wanted > 0 && before + 1 < grid_.sides[short_].count();
      if (count > 0 && CanGoOn()) {
        if (before > 0 && options_.is_misled && options_.is_misled(fit_)) break;
        variance_at_growth = fit_.variance;
        Add(FindNewFactors(grid_, fit_, short_, count, random_));
        fit_.stop = Descend(kSlowGain);
        // If all of them earn their place, there may be more.
        wanted = fit_.factors() == before + count ? kMostNewFactors : 0;
        if (wanted > 0) continue;
      }
      fit_.stop = Descend(kSettledGain);
      // What has been explained since may have hidden weaker factors.
      if (count <= 0 || fit_.factors() <= before || fit_.is_exact() ||
          fit_.variance > variance_at_growth / 2) {
        break;
      }
      wanted = kFirstFactors / 3;
    }
    if (fit_.is_exact()) Polish();
    return std::move(fit_);
  }

 private:
  bool CanGoOn() const { return fit_.sweeps < options_.most_sweeps && !monitor_.IsCancelled(); }

  // Sweeps until one gains less than `gain` for each entry, and every factor earns its place.
  Stop Descend(double gain) {
    const double entries = std::min<double>(grid_.sides[0].starts.back(), grid_.mass);
    while (CanGoOn() || fit_.sweeps == 0) {
      const double before = fit_.bound;
      const int factors = fit_.factors();
      Sweep();
      if (age_ > 1 && factors == fit_.factors() && (gains_ >= kLeastFactorGain).all() &&
          (fit_.bound - before < gain * entries || fit_.is_exact()))
        return Stop::kSettled;
    }
    return monitor_.IsCancelled() ? Stop::kCancelled : Stop::kOutOfSteps;
  }

  // The bound no longer tells how small the residuals are, so they are measured.
  void Polish() {
    double squares = HUGE_VAL;
    while (CanGoOn()) {
      const double before = std::exchange(squares, ResidualSquares(grid_, fit_));
      if (squares > 0.9 * before || squares < 1e-22 * grid_.mass) break;
      Sweep();
    }
    fit_.stop = Stop::kSettled;
  }

  void Sweep() {
    LineMoments& moments = fit_.sides[short_].moments;
    if (fit_.variance < kLeastSingleVariance && !moments.precise()) {
      moments = moments.WithFactors(Matrix(moments.count(), 0), true);
    }
    if (age_ > 0) Realign();
    gains_ = scores_ = tameness_ = Array::Zero(fit_.factors());
    fit_.bound = 0;
    Solve(1 - short_);
    const double squares = Solve(short_);
    fit_.bound -=
        (grid_.mass * std::log(2 * std::numbers::pi * fit_.variance) + squares / fit_.variance) / 2;
    // A few wild entries must not pay for a factor of their own.
    gains_ += scores_ * tameness_;
    ++age_;
    RecordLoss(fit_.bound / grid_.mass - std::log(grid_.scale), fit_.losses);
    monitor_.Report({"completion", ++fit_.sweeps, fit_.losses.back()});
  }

  // Updates the lines of one side, then their prior and the noise, and adds the side's terms to the
  // bound. Returns the expected squares of the residuals, weighted by the precisions.
  double Solve(int side) {
    SideBeliefs& own = fit_.sides[side];
    const SideBeliefs& other = fit_.sides[1 - side];
    const Eigen::Index size = own.mean.size() - 1;
    const auto count = static_cast<double>(own.precisions.size());
    const Matrix precision = OfSymmetric(SymmetricEigen(own.spread.bottomRightCorner(size, size)),
                                         [](double value) { return 1 / value; });
    Array squares;
    const LineTotals totals =
        SolveLines({grid_.sides[side], other.moments, own.precisions / fit_.variance,
                    other.precisions.cast<float>(), own.popularities, precision,
                    precision * own.mean.tail(size), precision * own.slope.tail(size)},
                   own.moments, squares);

    // Without a factor, one side loses the log of its posterior over its prior at 0 (Savage and
    // Dickey), and the other is spared its divergence from the prior. The sides take turns at both.
    const Array variances = own.spread.diagonal().tail(size);
    const Array centers =
        own.mean.tail(size).array().square() + own.slope.tail(size).array().square();
    gains_ -= ((count * variances.log() - totals.log_variances) / 2).head(size - 1);
    scores_ += ((totals.scores - count * centers / variances) / 4).head(size - 1);
    tameness_ = tameness_.max((totals.tame_scores / totals.scores.max(1e-30)).head(size - 1));

    fit_.bound += LearnPrior(totals, own) + LearnNoise(grid_.sides[side].masses, squares, own);
    return (own.precisions * squares).sum();
  }

  // Returns minus the divergence of the lines from the new prior.
  static double LearnPrior(const LineTotals& totals, SideBeliefs& own) {
    const Eigen::Index size = own.mean.size() - 1;
    const auto count = static_cast<double>(own.precisions.size());
    own.earlier_spread = own.spread;
    own.mean = totals.moments.col(0) / count;
    own.slope = totals.by_popularity / count;
    own.slope[0] = 0;
    own.spread = totals.moments / count - TimesTranspose(own.mean, own.mean) -
                 TimesTranspose(own.slope, own.slope);
    // An effect may be a combination of the factors, and then rounding decides the least variance.
    const double least = (own.moments.precise() ? 1e-14 : 1e-5) *
                         totals.moments.diagonal().tail(size).maxCoeff() / count;
    const EigenPairs pairs = SymmetricEigen(own.spread.bottomRightCorner(size, size));
    const auto raised = [&](double value) { return std::max({value, least, 1e-20}); };
    own.spread.bottomRightCorner(size, size) = OfSymmetric(pairs, raised);
    const Array kept = pairs.values.unaryExpr(raised);
    return (totals.log_determinant -
            count * (kept.log() + pairs.values.array().max(0) / kept - 1).sum()) /
           2;
  }

  // With the shape a, a line of n entries has a gamma posterior of shape A = a + n / 2 and mean t.
  // Returns their terms in the bound, by Stirling's formula:
  //   A log t + a (1 - t) - log(A / a) / 2 + (1 / A - 1 / a) / 12.
  double LearnNoise(const Array& masses, const Array& squares, SideBeliefs& own) {
    const double shape = own.evenness;
    const Array shapes = shape + masses / 2;
    fit_.variance = std::max((own.precisions * squares).sum() / grid_.mass, kLeastEntryVariance);
    if (fit_.is_exact()) {
      own.precisions = 1;
      return 0;
    }
    own.precisions = shapes / (shape + squares / (2 * fit_.variance));
    own.precisions = own.precisions.max(1 / kMostPrecisionRatio).min(kMostPrecisionRatio);
    // Left to itself, their mean would creep to 1.
    own.precisions /= own.precisions.mean();
    fit_.variance = std::max((own.precisions * squares).sum() / grid_.mass, kLeastEntryVariance);
    const Array logs = Logarithms(own.precisions);
    const double determined = (1 - shape / shapes).sum();
    own.evenness =
        std::clamp(determined / std::max(-2 * logs.sum(), 1e-300), kLeastEvenness, kMostEvenness);
    return (shapes * logs - Logarithms(shapes / shape) / 2).sum() - determined / (12 * shape);
  }

  // Drops the factors that do not earn their place. Changes the basis of the others, which alters
  // no prediction, so that on both sides they have mean 0 and one diagonal covariance.
  void Realign() {
    std::vector<int> kept;
    for (int k = 0; k < gains_.size(); ++k) {
      if (gains_[k] + kPatience * std::max(gains_[k] - earlier_gains_[k], 0.0) >=
          kLeastFactorGain) {
        kept.push_back(k + 1);
      }
    }
    earlier_gains_.resize(std::ssize(kept));
    for (int k = 0; k < std::ssize(kept); ++k) earlier_gains_[k] = gains_[kept[k] - 1];
    const Eigen::Index wide = fit_.factors() + 2;
    const auto count = static_cast<Eigen::Index>(kept.size());
    Matrix choice = Matrix::Zero(count, wide);
    for (int k = 0; k < count; ++k) choice(k, kept[k]) = 1;
    PerSide<Matrix> bases = {choice, choice};
    if (count > 0) {
      // With the covariances R R' and S S' and R'S = U D V', the bases are D^-1/2 (S V)' and
      // D^-1/2 (R U)'.
      PerSide<Matrix> roots;
      for (const int side : {0, 1}) {
        const EigenPairs pairs =
            SymmetricEigen(TimesTranspose(Times(choice, fit_.sides[side].Covariance()), choice));
        roots[side] = pairs.vectors * pairs.values.cwiseMax(1e-20).cwiseSqrt().asDiagonal();
      }
      const Svd svd = SvdOfProduct(roots[0].transpose(), roots[1].transpose());
      const Vector scales = svd.values.cwiseSqrt().cwiseInverse();
      bases[0] = TransposeTimes(Times(roots[1], svd.right) * scales.asDiagonal(), choice);
      bases[1] = TransposeTimes(Times(roots[0], svd.left) * scales.asDiagonal(), choice);
    }
    const PerSide<Vector> means = {fit_.sides[0].mean, fit_.sides[1].mean};
    const double shared = means[0].segment(1, wide - 2).dot(means[1].segment(1, wide - 2));
    for (const int side : {0, 1}) {
      Matrix map = Matrix::Zero(count + 2, wide);
      map(0, 0) = 1;
      map.middleRows(1, count) = bases[side];
      map.col(0).segment(1, count) = -bases[side] * means[side];
      // The effect takes in what the other side's mean gave. Both effects get the same mean.
      map.row(count + 1) = means[1 - side];
      map(count + 1, wide - 1) = 1;
      map(count + 1, 0) = (means[1 - side][wide - 1] - means[side][wide - 1] - shared) / 2;
      SideBeliefs& own = fit_.sides[side];
      own.mean = map * own.mean;
      own.slope = map * own.slope;
      own.spread = TimesTranspose(Times(map, own.spread), map);
      // The long side's lines are solved next.
      if (side == short_) own.moments = own.moments.Mapped(map);
    }
  }

  // `factors` are the short side's. The long side's are expected to be as large.
  void Add(const Matrix& factors) {
    const Eigen::Index old = fit_.factors() + 1;
    const Eigen::Index size = old + 1 + factors.cols();
    Matrix widen = Matrix::Zero(size, old + 1);
    widen.topLeftCorner(old, old).setIdentity();
    widen(size - 1, old) = 1;
    for (SideBeliefs& own : fit_.sides) {
      own.mean = widen * own.mean;
      own.slope = widen * own.slope;
      own.spread = TimesTranspose(Times(widen, own.spread), widen);
      own.spread.diagonal().segment(old, factors.cols()) =
          factors.array().square().colwise().mean().max(1e-20);
    }
    LineMoments& moments = fit_.sides[short_].moments;
    moments = moments.WithFactors(factors, moments.precise());
    age_ = 0;
    earlier_gains_ = Array::Constant(fit_.factors(), -HUGE_VAL);
  }

  // Takes from the start the short side's effects, and what is left without both sides' effects.
  void Resume(const CompletionStart& start) {
    const Matrix& own = start.factors[short_];
    const Matrix& other = start.factors[1 - short_];
    const Svd svd = SvdOfProduct(own.rowwise() - own.colwise().mean(),
                                 other.rowwise() - other.colwise().mean());
    const Vector sizes = svd.values / std::sqrt(own.rows() * other.rows());
    const Eigen::Index count =
        std::min<Eigen::Index>((sizes.array() > 1e-6).count(), most_factors_);
    const Vector effects = own * other.colwise().mean().transpose();
    LineMoments& moments = fit_.sides[short_].moments;
    for (int64_t line = 0; line < own.rows(); ++line) {
      float* record = moments.record<float>(line);
      record[1] = static_cast<float>(effects[line] - effects.mean());
      record[2] = record[1] * record[1];
    }
    fit_.variance = std::clamp(start.variance, kLeastSingleVariance, 1.0);
    Add(svd.left.leftCols(count) * (sizes.head(count) * own.rows()).cwiseSqrt().asDiagonal());
  }

  const EntryGrid& grid_;
  const CompletionOptions& options_;
  const Monitor& monitor_;
  const int short_;  // The side with fewer lines.
  int most_factors_;
  Random random_;
  Completion fit_;
  int age_ = 0;  // Sweeps since factors were last added.
  Array gains_;  // What each factor adds to the bound.
  Array earlier_gains_;
  // What the lines' scores add to the gains, and the share of it that is tame on the tamer side.
  Array scores_;
  Array tameness_;
};

}  // namespace

void RecordLoss(double log_density, std::vector<double>& losses) {
  const double loss = std::exp(-log_density - 0.5) / std::sqrt(2 * std::numbers::pi);
  while (!losses.empty() && losses.back() < loss) losses.pop_back();
  losses.push_back(loss);
}

Completion Complete(const EntryGrid& grid, const CompletionOptions& options,
                    const Monitor& monitor) {
  return Completer(grid, options, monitor).Run();
}

}  // namespace mixsense
