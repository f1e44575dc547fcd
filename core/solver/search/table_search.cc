#include "core/solver/search/table_search.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "core/samples/map_merge.h"
#include "core/samples/threads.h"
#include "core/solver/em.h"
#include "core/solver/search/attempt.h"
#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/selection.h"
#include "core/solver/step/conjugate_gradients.h"
#include "core/solver/step/curvature.h"

namespace mixsense {
namespace {

// Starts run in waves, so that later ones can build on the best so far.
constexpr int kMostWaves = 8;
constexpr int kWidestWave = 48;
// The work that the starts for one K may take, in samples times parts times (unknowns + 20).
constexpr double kStartBudget = 3e6;
// Every start gets this many steps, and the best quarter of them go on.
constexpr int kTrialSteps = 12;

// Gives each of the `chosen` parts the least-squares fit under its column of `weights`, and a
// variance that its nearest samples suggest.
void FitToWeights(const Problem& problem, const Matrix& weights, const std::vector<int>& chosen,
                  Random& random, Candidate& start) {
  // The ridge only matters where the few samples chosen leave the system singular.
  MeasureCurvatures(problem, weights, chosen, 1e-6, 0, start.parts);
  const Matrix scores = problem.responses().asDiagonal() * weights;
  const std::vector<Matrix> gradients = problem.Correlate(scores);
  for (const int k : chosen) {
    Part& part = start.parts[k];
    const Tangent& tangent = part.curvature->tangent;
    const Vector gradient = tangent.Project(
        gradients[k], problem.coordinates().intercept ? problem.Sum(scores.col(k)) : 0);
    const Vector solution =
        SolveCurvature(problem, *part.curvature, tangent, weights.col(k), gradient, kStepTolerance);
    const FactorPair factors = tangent.Expand(solution);
    part.matrix = SvdOfProduct(factors.left, factors.right);
    part.intercept = solution[solution.size() - 1];
  }
  start.residuals = ResidualsOf(problem, start.parts);
  for (const int k : chosen) {
    start.parts[k].weight = 1.0 / start.size();
    if (!problem.has_noise_level()) continue;
    const double share = (0.3 + 0.9 * random.Uniform()) / (start.size() + 0.3);
    const auto nearest = static_cast<int64_t>(share * static_cast<double>(problem.count()));
    start.parts[k].variance =
        std::max(NthSmallest(problem.samples(), start.residuals.col(k).cwiseAbs2(), nearest), 1e-8);
  }
  SetOutlierWeight(start.outliers.weight, start);
}

// Weights for `count` samples, drawn with chances in proportion to `chances`.
Vector DrawWeights(const Problem& problem, const Vector& chances, int64_t count, Random& random) {
  std::vector<double> sums(chances.size());
  std::partial_sum(chances.begin(), chances.end(), sums.begin());
  const double own = sums.empty() ? 0 : sums.back();
  const Vector totals = GatherRows(problem.samples(), Vector::Constant(1, own));
  const Team* team = problem.samples().team();
  const double before = team == nullptr ? 0 : totals.head(team->rank()).sum();
  Vector weights = Vector::Zero(chances.size());
  for (int64_t drawn = 0; drawn < count; ++drawn) {
    const double mark = random.Uniform() * totals.sum() - before;
    if (mark < 0 || mark >= own) continue;
    weights[std::lower_bound(sums.begin(), sums.end(), mark) - sums.begin()] += 1;
  }
  return weights;
}

class TableSearch {
 public:
  TableSearch(bool thorough, Random& random, Contest& contest)
      : thorough_(thorough),
        problem_(contest.problem()),
        random_(random),
        contest_(contest),
        quiet_(contest.rules()) {
    quiet_.monitor.on_progress = nullptr;
  }

  void Run() {
    const bool fresh = !contest_.has_leader();
    if (fresh) Attempt(RandomStart(problem_, 1, 1, random_), quiet_, contest_);
    const int first = contest_.Leader().size();
    for (int parts = first; parts <= contest_.most_parts() && !contest_.stopped(); ++parts) {
      if (parts > 1 && problem_.mass() < parts * LeastMass(problem_, quiet_, 1)) return;
      if (parts > first && !IsInTheRace(parts - 1)) return;
      if (parts > first && IsExact(contest_.Leader())) return;
      // Two more parts than the best have only drawn the shape of its noise.
      if (parts > first && !contest_.given() && parts > BestUnderFreeNoise(contest_).parts + 2)
        return;
      contest_.NoteTried(parts);
      // A lone part that fewer samples gave has had its chance at outliers.
      if (parts > 1 || fresh) SearchSize(parts, parts == first && !contest_.given());
    }
  }

 private:
  static bool IsExact(const Candidate& candidate) {
    return candidate.outliers.weight == 0 &&
           std::all_of(candidate.parts.begin(), candidate.parts.end(),
                       [](const Part& part) { return part.variance < 1e-12; });
  }

  bool IsInTheRace(int parts) const {
    const Candidate* best = contest_.At(parts);
    return contest_.given() ||
           (best != nullptr && parts <= contest_.Leader().size() + 1 && contest_.Contends(*best));
  }

  // Whether this size trails far behind a smaller one whose noise is free.
  bool IsOutdone(int parts) const {
    return !contest_.given() &&
           !contest_.Contends(*contest_.At(parts), BestUnderFreeNoise(contest_).evidence);
  }

  // A `known` size has been searched on fewer samples.
  void SearchSize(int parts, bool known) {
    const double cost = static_cast<double>(problem_.count()) * parts * (problem_.Unknowns(1) + 20);
    // Smaller K only serve as parents when K is given; one part has one optimum, outliers aside.
    const bool minor = parts == 1 || known || (contest_.given() && parts < *contest_.given());
    const double starts = kStartBudget / cost * (minor ? 0.05 : 1);
    const int width = std::clamp(static_cast<int>(starts / 4) / 2 * 2, minor ? 2 : 4, kWidestWave);
    const int waves = std::clamp(static_cast<int>(starts / width), minor ? 1 : 2, kMostWaves);
    for (int wave = 0; wave < waves && !contest_.stopped(); ++wave) {
      // A size that may not be there starts with half a wave.
      const bool scouts = wave == 0 && !contest_.given();
      const bool agreed = RunWave(parts, scouts ? std::max(width / 2, minor ? 2 : 3) : width, wave);
      const Candidate* best = contest_.At(parts);
      if (best != nullptr && (!IsInTheRace(parts) || IsOutdone(parts))) return;
      if (best == nullptr) continue;
      contest_.rules().monitor.Report({"search", wave, Loss(problem_, *best)});
      // Optima that few starts reach come from components that pick single samples. They are rare
      // with many samples for each unknown; or with groups or counts, if the first wave agrees.
      const bool smooth =
          problem_.mass() > 25 * parts * problem_.Unknowns(1) ||
          (wave == 0 && (!problem_.has_noise_level() || !problem_.grouping().empty()));
      if (IsExact(*best) || (agreed && (!thorough_ || (smooth && width == kWidestWave)))) return;
    }
  }

  // Returns whether over a quarter of its starts ended in the best optimum known.
  bool RunWave(int parts, int width, int wave) {
    const uint64_t seed = random_.Bits();
    std::vector<Candidate> starts(width);
    std::vector<std::pair<double, int>> ranking(width);
    const bool has_outliers = contest_.Leader().outliers.weight > 0 && !quiet_.plain;
    Rules trial = quiet_;
    trial.max_iterations = kTrialSteps;
    ForEachTask(problem_.samples(), width, [&](int64_t index) {
      Random random(seed, index);
      Candidate& start = starts[index] = MakeStart(parts, wave, static_cast<int>(index), random);
      // Every other start, in turn of each kind, may set outliers aside; all, once some are known.
      const bool robust = quiet_.outliers == OutlierMode::kOn ||
                          (quiet_.outliers == OutlierMode::kAuto &&
                           (has_outliers || (index + index / 4 + wave) % 2 == 1));
      SetOutlierWeight(robust ? std::max(start.outliers.weight, 0.01) : 0, start);
      RunEm(problem_, trial, start);
      const std::optional<Defect> defect = FindDefect(problem_, quiet_, start);
      const bool lost =
          (defect && defect->kind == Defect::kCollapsed) || !std::isfinite(start.log_likelihood);
      ranking[index] = {lost ? HUGE_VAL : -contest_.Score(start), index};
    });
    // The class may not be kept, so starts with and without it are ranked apart.
    std::sort(ranking.begin(), ranking.end());
    std::vector<int> finalists;
    int places[2] = {std::max(width / 4, 1), std::max(width / 12, 1)};
    for (const auto& [score, index] : ranking) {
      const bool apart = starts[index].outliers.weight > 0 &&
                         quiet_.outliers == OutlierMode::kAuto && !has_outliers;
      if (!(score < HUGE_VAL) || places[apart ? 1 : 0] == 0) continue;
      finalists.push_back(index);
      // A start that is at its optimum already leaves its place to a slower one.
      if (!starts[index].converged) --places[apart ? 1 : 0];
    }
    ForEachTask(problem_.samples(), static_cast<int64_t>(finalists.size()), [&](int64_t place) {
      Candidate& start = starts[finalists[place]];
      if (!contest_.Contends(start)) return;
      (start.outliers.weight > 0 ? Settle : RunEm)(problem_, quiet_, start);
    });
    std::vector<double> scores;
    for (const int index : finalists) {
      scores.push_back(contest_.Score(starts[index]));
      contest_.Offer(std::move(starts[index]));
    }
    const Candidate* best = contest_.At(parts);
    const auto agrees = [&](double score) { return score > contest_.Score(*best) - 0.5; };
    return best != nullptr && std::count_if(scores.begin(), scores.end(), agrees) > width / 4;
  }

  // Parallel lines leave no trace in the squared residuals. This start gives the broadest part's
  // samples to two, by the side on which they lie.
  Candidate SplitBySign(const Candidate& parent, Random& random) const {
    const int k = BroadestPart(parent);
    Candidate start{parent.parts};
    RepeatPart(k, start);
    const Array shares = parent.posterior.responsibilities.col(k).cwiseProduct(problem_.weights());
    Matrix weights = Matrix::Zero(problem_.held(), start.size());
    weights.col(k) = (parent.residuals.col(k).array() > 0).select(shares, 0.0);
    weights.col(parent.size()) = shares.matrix() - weights.col(k);
    FitToWeights(problem_, weights, {k, parent.size()}, random, start);
    return start;
  }

  Candidate MakeStart(int parts, int wave, int index, Random& random) const {
    const Candidate* parent = contest_.At(parts - 1);
    const Candidate* best = contest_.At(parts);
    if (parent != nullptr && wave == 0 && index == 0 && problem_.Unknowns(1) < 3000) {
      return problem_.plan().split(problem_, *parent, BroadestPart(*parent), random);
    }
    if (parent != nullptr && wave == 0 && index == 2) return SplitBySign(*parent, random);
    Candidate start = RandomStart(problem_, parts, 1, random);
    Matrix weights = Matrix::Zero(problem_.held(), parts);
    std::vector<int> chosen(parts);
    std::iota(chosen.begin(), chosen.end(), 0);
    // Few enough samples that they may all come from one component.
    const auto few = [&] {
      return static_cast<int64_t>(problem_.Unknowns(1) * (1 + random.Uniform()) + 1);
    };
    const int kind = index % 4;
    if (kind == 0 && (best == nullptr || parts == 1 || index % 8 == 0)) {
      // Each sample, or each group, to a random part.
      const Samples& samples = problem_.samples();
      const uint64_t seed = random.Bits();
      ForEachBlock(
          samples, 0, problem_.held(), problem_.held(),
          [&](const SampleBlock& block, int64_t first) {
            for (int64_t i = 0; i < block.count; ++i) {
              const int64_t label =
                  block.group(i) == kNoGroup ? samples.held().begin + first + i : block.group(i);
              weights(first + i, Random(seed, label).Below(parts)) = problem_.weights()[first + i];
            }
          });
    } else if ((kind == 1 || (index % 8 == 7 && parts > 2)) && parent != nullptr) {
      // The best smaller model, and a new part among the samples that it explains least.
      std::copy(parent->parts.begin(), parent->parts.end(), start.parts.begin());
      chosen = {parts - 1};
      const Array logs = parent->posterior.log_likelihoods;
      const double usual = parent->log_likelihood / problem_.mass();
      const Vector chances =
          parent->outliers.weight > 0
              ? Array(parent->posterior.outliers.array() + 1e-3)
              : Array((usual - logs).max(0.0).min(5.0) + (wave % 2 == 0 ? 0.05 : 5));
      weights.col(parts - 1) = DrawWeights(problem_, chances, few(), random);
    } else if (kind != 2 && best != nullptr && parts > 1) {
      // The best model, with each part fitted again to some of its own samples.
      for (int k = 0; k < parts; ++k) {
        const Vector chances = best->posterior.responsibilities.col(k).array() + 0.02;
        weights.col(k) = DrawWeights(problem_, chances, few() * (1 + random.Below(3)), random);
      }
    } else {
      for (int k = 0; k < parts; ++k)
        weights.col(k) = DrawWeights(problem_, problem_.weights(), few(), random);
    }
    FitToWeights(problem_, weights, chosen, random, start);
    return start;
  }

  bool thorough_;
  const Problem& problem_;
  Random& random_;
  Contest& contest_;
  Rules quiet_;  // Starts run side by side, so they report no progress.
};

}  // namespace

void SearchTables(bool thorough, Random& random, Contest& contest) {
  TableSearch(thorough, random, contest).Run();
}

}  // namespace mixsense
