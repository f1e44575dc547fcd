// The starts for a table. With few unknowns the likelihood is rugged and a start is cheap, so there
// are many, of several kinds, in waves that build on the best so far.
#include <algorithm>
#include <numeric>

#include "core/algebra/conjugate_gradients.h"
#include "core/samples/map_merge.h"
#include "core/solver/designs/dense/curvature.h"
#include "core/solver/designs/table/table.h"
#include "core/solver/score/defects.h"
#include "core/solver/search/moves.h"

namespace mixsense {
namespace {

constexpr int kWidestWave = 48;
constexpr int kMostStarts = 384;
constexpr int kLeastClearLines = 4;
// The work that the starts for one K get even if they agree, in samples times parts times (unknowns
// + 20).
constexpr double kUsualWork = 3e6;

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
    const double share = (0.3 + 0.9 * random.Uniform()) / (start.size() + 0.3);
    const auto nearest = static_cast<int64_t>(share * static_cast<double>(problem.count()));
    start.parts[k].spread = start.noise->First(std::max(
        NthSmallest(problem.samples(), start.residuals.col(k).cwiseAbs2(), nearest), 1e-8));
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

// Parallel lines leave no trace in the squared residuals. This start gives the broadest part's
// samples to two, by the side on which they lie.
Candidate SplitBySign(const Problem& problem, const Candidate& parent, Random& random) {
  const int k = BroadestPart(parent);
  Candidate start{parent.noise, parent.parts};
  RepeatPart(k, start);
  const Array shares = parent.posterior.responsibilities.col(k).cwiseProduct(problem.weights());
  Matrix weights = Matrix::Zero(problem.held(), start.size());
  weights.col(k) = (parent.residuals.col(k).array() > 0).select(shares, 0.0);
  weights.col(parent.size()) = shares.matrix() - weights.col(k);
  FitToWeights(problem, weights, {k, parent.size()}, random, start);
  return start;
}

// Each sample, or each group, to a random part.
Matrix RandomLabels(const Problem& problem, int parts, Random& random) {
  const Samples& samples = problem.samples();
  const uint64_t seed = random.Bits();
  Matrix weights = Matrix::Zero(problem.held(), parts);
  ForEachBlock(
      samples, 0, problem.held(), problem.held(), [&](const SampleBlock& block, int64_t first) {
        for (int64_t i = 0; i < block.count; ++i) {
          const int64_t label =
              block.group(i) == kNoGroup ? samples.held().begin + first + i : block.group(i);
          weights(first + i, Random(seed, label).Below(parts)) = problem.weights()[first + i];
        }
      });
  return weights;
}

Candidate MakeStart(const Board& board, const Noise& noise, int parts, Attempt& attempt) {
  const Problem& problem = board.problem();
  const Board::Entry* smaller = board.At(parts - 1, &noise);
  const Board::Entry* best = parts > 1 ? board.At(parts, &noise) : nullptr;
  const int index = attempt.index;
  Random& random = attempt.random;
  if (smaller != nullptr && attempt.turn == 0 && index == 0 && problem.Unknowns(1) < 3000)
    return SplitRegression(problem, smaller->candidate, BroadestPart(smaller->candidate), random);
  if (smaller != nullptr && attempt.turn == 0 && index == 2)
    return SplitBySign(problem, smaller->candidate, random);
  Candidate start = RandomStart(problem, parts, 1, random);
  SetNoise(noise, start);
  Matrix weights = Matrix::Zero(problem.held(), parts);
  std::vector<int> chosen(parts);
  std::iota(chosen.begin(), chosen.end(), 0);
  // Few enough samples that they may all come from one component.
  const auto few = [&] {
    return static_cast<int64_t>(problem.Unknowns(1) * (1 + random.Uniform()) + 1);
  };
  // The model, with part k drawn from the samples that it explains least, as far as they are `own`.
  const auto redraw = [&](const Candidate& model, int k, const Array& own) {
    const Array misfits =
        model.log_likelihood / problem.mass() - model.posterior.log_likelihoods.array();
    const Array chances =
        model.outliers.weight > 0
            ? Array(model.posterior.outliers.array() + 1e-3)
            : Array(misfits.max(0.0).min(5.0) + (attempt.turn % 4 == 1 ? 5 : 0.05));
    std::copy(model.parts.begin(), model.parts.end(), start.parts.begin());
    chosen = {k};
    weights.col(k) = DrawWeights(problem, chances * own, few(), random);
  };
  if (index % 8 == 0 || (index % 4 == 0 && best == nullptr)) {
    weights = RandomLabels(problem, parts, random);
  } else if ((index % 4 == 1 || (index % 8 == 7 && parts > 2 && best == nullptr)) &&
             smaller != nullptr) {
    redraw(smaller->candidate, parts - 1, Array::Ones(problem.held()));
  } else if ((index % 4 == 3 || index % 8 == 6) && best != nullptr && problem.grouping().empty()) {
    // Optima differ most in their light parts.
    const Candidate& model = best->candidate;
    const int k = index % 8 == 3 ? LightestPart(model) : static_cast<int>(random.Below(parts));
    const int from = index % 8 == 6 ? static_cast<int>(random.Below(parts)) : k;
    redraw(model, k, model.posterior.responsibilities.col(from).array() + 0.02);
  } else if (index % 4 != 2 && best != nullptr) {
    // The best model, with each part fitted again to some of its own samples.
    for (int k = 0; k < parts; ++k) {
      const Vector chances = best->candidate.posterior.responsibilities.col(k).array() + 0.02;
      weights.col(k) = DrawWeights(problem, chances, few() * (1 + random.Below(3)), random);
    }
  } else {
    for (int k = 0; k < parts; ++k)
      weights.col(k) = DrawWeights(problem, problem.weights(), few(), random);
  }
  FitToWeights(problem, weights, chosen, random, start);
  return start;
}

// The parent, with a part for each line that stands clear among the samples of its broadest part.
Candidate SplitIntoClearLines(const Board& board, const Candidate& parent, int effort,
                              Random& random) {
  const Problem& problem = board.problem();
  const int broadest = BroadestPart(parent);
  const Matrix found =
      FindClearLines(problem, parent.parts[broadest],
                     parent.posterior.responsibilities.col(broadest) + parent.posterior.outliers,
                     board.most_parts() - parent.size() + 1, effort, random);
  // The waves find fewer as well.
  if (found.cols() < 2 || parent.size() + found.cols() <= kLeastClearLines) return {};
  Candidate start{parent.noise, parent.parts};
  RemovePart(broadest, start);
  std::vector<int> chosen(found.cols());
  std::iota(chosen.begin(), chosen.end(), start.size());
  const Matrix weights = Beside(Matrix::Zero(found.rows(), start.size()), found);
  start.parts.resize(weights.cols(), parent.parts[broadest]);
  for (Part& part : start.parts) part.weight = 1.0 / start.size();
  FitToWeights(problem, weights, chosen, random, start);
  for (const int k : chosen) {
    start.parts[k].spread.variance =
        problem.Sum(weights.col(k).cwiseProduct(start.residuals.col(k).cwiseAbs2())) /
        problem.Sum(weights.col(k));
  }
  return start;
}

// From the lone part, and from a leader that has found narrow parts and left a broad one.
void ProposeClearLines(const Board& board, Queue& queue) {
  for (const Board::Entry* entry : {board.At(1), &board.Leader()}) {
    if (entry == nullptr ||
        board.most_parts() < std::max(kLeastClearLines, entry->candidate.size() + 1))
      continue;
    const Candidate& parent = entry->candidate;
    const Vector variances = NoiseModelOf(board.problem(), parent).Variances();
    const double broadest = variances[BroadestPart(parent)];
    if (broadest < kNoiselessVariance ||
        (parent.size() > 1 && broadest < 100 * variances.minCoeff()))
      continue;
    const auto start = [&](Attempt& attempt) {
      return SplitIntoClearLines(board, parent, attempt.turn == 0 && parent.size() == 1 ? 1 : 8,
                                 attempt.random);
    };
    // Many lines that were missed look like noise that is flat, or that fans.
    const Noise* noise = board.Winner().noise;
    const std::string shape = noise ? TraitOf(board.Leader(noise).candidate).name : "";
    const bool suspect = parent.size() > 1 || shape == "light_tailed" || shape == "fanning";
    queue.Add({"clear lines", parent.size(), start, entry, suspect ? 4 : 1});
  }
}

bool IsExact(const Problem& problem, const Candidate& candidate) {
  return candidate.outliers.weight == 0 &&
         NoiseModelOf(problem, candidate).Variances().maxCoeff() < kNoiselessVariance;
}

// A `minor` size only serves as a parent, has one optimum, or has been searched on fewer samples.
void ProposeWaves(const Board& board, const Noise& noise, int parts, bool minor, bool thorough,
                  Queue& queue) {
  const Problem& problem = board.problem();
  const double cost = static_cast<double>(problem.count()) * parts * (problem.Unknowns(1) + 20);
  const double usual = kUsualWork / cost * (minor ? 0.05 : 1);
  int width = std::clamp(static_cast<int>(usual / 4) / 2 * 2, minor ? 2 : 4, kWidestWave);
  const std::string name = std::string("wave of ") + noise.name();
  const int waves = queue.Turns(name, parts);
  // A size that may not be there starts with half a wave.
  int starts = waves == 0 && !board.given() ? std::max(width / 2, minor ? 2 : 3) : width;
  if (const Board::Entry* best = board.At(parts, &noise); best != nullptr && waves > 0) {
    const Board::Standing winner = board.Winner();
    if (IsExact(problem, best->candidate) ||
        (parts != winner.size && !board.Contends(best->evidence, winner.evidence)))
      return;
    // Optima that few starts reach come from parts that make a spike on single samples. They are
    // rare with many samples for each unknown; or, if the first wave agrees, with groups or in a
    // noise without a level.
    const double risk =
        noise.LeastMass(0, problem.grouping().labels_per_sample()) - noise.LeastMass(0, 0);
    const bool smooth = problem.mass() > 25 * (waves == 1 ? risk : 1) * parts * problem.Unknowns(1);
    const bool agreed = best->found > width / 4;
    if (agreed && (thorough ? smooth && width == kWidestWave : IsConfirmed(*best))) return;
  }
  if (waves >= std::clamp(static_cast<int>(usual / width), minor ? 1 : 2, kMostStarts / width)) {
    // Where the starts end far apart, the best is yet to be found.
    const Board::Entry* best = board.At(parts, &noise);
    if ((minor && parts + 1 != board.given()) || !thorough || best == nullptr ||
        best->found > 3 + 10 * best->missed)
      return;
    starts = width = std::max(width, kWidestWave / 3);
  }
  const auto start = [&board, &noise, parts](Attempt& attempt) {
    Candidate made = MakeStart(board, noise, parts, attempt);
    // Every other start, in turn of each kind, may set outliers aside; all, once some are known.
    const Rules& rules = attempt.rules;
    const bool known = board.Leader().candidate.outliers.weight > 0 && !rules.plain;
    const bool robust = rules.outliers == OutlierMode::kOn ||
                        (rules.outliers == OutlierMode::kAuto &&
                         (known || (attempt.index + attempt.index / 4 + attempt.turn) % 2 == 1));
    SetOutlierWeight(robust ? std::max(made.outliers.weight, 0.01) : 0, made);
    return made;
  };
  queue.Add({name, parts, start, nullptr, kMostStarts / width, starts});
}

// Sizes are tried in turn, while the last is close to the best under this noise.
void ProposeSizes(const Board& board, const Noise& noise, int first, int known, bool thorough,
                  Queue& queue) {
  const Problem& problem = board.problem();
  const Board::Entry& leader = board.Leader(&noise);
  const std::optional<int> given = board.given();
  const int most = given.value_or(
      std::min({board.most_parts(), leader.candidate.size() + 2, board.Winner().size + 2}));
  for (int parts = first; parts <= most; ++parts) {
    if (parts > 1 && problem.mass() < parts * LeastMass(problem, board.rules(), 1)) return;
    if (const Board::Entry* smaller = board.At(parts - 1, &noise);
        parts > leader.candidate.size()) {
      if (IsExact(problem, leader.candidate)) return;
      if (!given && (smaller == nullptr || !board.Contends(smaller->evidence, leader.evidence)))
        return;
    }
    // Sizes that clear lines have leapt over need no waves.
    if (parts > kLeastClearLines && parts < leader.candidate.size() &&
        board.At(parts, &noise) == nullptr)
      continue;
    const bool minor = parts == 1 || (given ? parts < *given : parts == known);
    // A lone part that fewer samples gave has had its chance at outliers.
    if (parts > 1 || known == 0) ProposeWaves(board, noise, parts, minor, thorough, queue);
  }
}

}  // namespace

bool IsConfirmed(const Board::Entry& entry) { return entry.found > entry.missed; }

Proposer TableStarts(bool thorough) {
  // The size that a search of fewer samples chose, or 0.
  return [thorough, known = std::optional<int>()](const Board& board, Queue& queue) mutable {
    const Problem& problem = board.problem();
    if (!known) known = board.empty() ? 0 : board.Leader().candidate.size();
    if (board.empty()) {
      return queue.Add({"lone", 1, [&](Attempt& attempt) {
                          return RandomStart(problem, 1, 1, attempt.random);
                        }});
    }
    if (*known != 1) ProposeClearLines(board, queue);
    const int first = std::max(*known, 1);
    ProposeSizes(board, problem.noise(), first, *known, thorough, queue);
    if (const Noise* best = board.Winner().noise;
        best != nullptr && best != &problem.noise() && best == &best->start())
      ProposeSizes(board, *best, std::max(first, 2), *known, thorough, queue);
  };
}

}  // namespace mixsense
