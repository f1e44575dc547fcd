#include "core/solver/search/board.h"

#include <algorithm>

#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// In log-likelihood: two optima are the same within the first, and far apart beyond the second.
constexpr double kSameOptimum = 0.5;
constexpr double kFarOptimum = 3;

double RankOf(const Board& board, const Candidate& candidate, double evidence,
              const std::optional<Defect>& defect) {
  if (!std::isfinite(evidence) || (defect && defect->kind == Defect::kCollapsed) ||
      (!board.empty() && HasSlightPart(board.problem(), board.rules(), candidate) &&
       evidence < board.Leader().evidence - kSameOptimum))
    return -HUGE_VAL;
  return board.rules().plain ? candidate.log_likelihood : evidence;
}

}  // namespace

Board::Board(Problem problem, Rules rules, std::optional<int> given, int most)
    : problem_(std::move(problem)),
      rules_(std::move(rules)),
      given_(given),
      most_(given.value_or(most)) {}

double Board::Rank(const Candidate& candidate) const {
  return RankOf(*this, candidate, LogEvidence(problem_, candidate),
                FindDefect(problem_, rules_, candidate));
}

void Board::Offer(Candidate candidate) {
  const int size = candidate.size();
  const double evidence = LogEvidence(problem_, candidate);
  const std::optional<Defect> defect = FindDefect(problem_, rules_, candidate);
  const double rank = RankOf(*this, candidate, evidence, defect);
  // Something must be returned, whatever the samples are.
  if (rank == -HUGE_VAL && (size > 1 || !empty())) return;
  const bool alike = defect && defect->kind == Defect::kAlike;
  if (alike && !HasNoiselessPart(candidate)) {
    double& best =
        blends_.try_emplace(CountPopulations(problem_, candidate), evidence).first->second;
    best = std::max(best, evidence);
  }
  // The plain maximum of the likelihood counts even where parts are alike.
  const bool sound = rank > -HUGE_VAL && (!defect || (rules_.plain && alike));
  const auto [place, fresh] = entries_.try_emplace({candidate.noise->family(), size});
  Entry& entry = place->second;
  double gain = rank - (rules_.plain ? entry.candidate.log_likelihood : entry.evidence);
  if (fresh || sound != entry.sound) gain = fresh || sound ? HUGE_VAL : -kFarOptimum;
  if (gain > kFarOptimum && !fresh) entry.missed += entry.found;
  if (gain < -kFarOptimum) ++entry.missed;
  if (gain > -kSameOptimum) entry.found = gain > kSameOptimum ? 1 : entry.found + 1;
  if (!(gain > 0)) return;
  // Two loops that end in one optimum differ by about their tolerance.
  const double change = std::abs(candidate.log_likelihood - entry.candidate.log_likelihood);
  if (fresh ||
      std::min(gain, change) >
          std::max(5 * rules_.tolerance * CountParameters(problem_, candidate), kSameOptimum))
    entry.serial = ++serials_;
  entry.candidate = std::move(candidate);
  entry.evidence = evidence;
  entry.sound = sound;
}

const Board::Entry* Board::At(int size, const Noise* noise) const {
  const auto entry = entries_.find({(noise ? *noise : problem_.noise()).family(), size});
  return entry == entries_.end() ? nullptr : &entry->second;
}

const Board::Entry& Board::Leader(const Noise* noise) const {
  const Entry* best = nullptr;
  for (const auto& [key, entry] : entries_) {
    if (key.first == (noise ? *noise : problem_.noise()).family() &&
        (best == nullptr || (entry.sound && (!best->sound || entry.evidence > best->evidence))))
      best = &entry;
  }
  return *best;
}

Board::Standing Board::StandingOf(int size) const {
  Standing best{size};
  for (const auto& [key, entry] : entries_) {
    if (key.second == size && entry.sound && entry.evidence > best.evidence)
      best = {size, entry.evidence, entry.candidate.noise};
  }
  const auto blend = blends_.find(size);
  if (best.noise != nullptr && blend != blends_.end() && blend->second > best.evidence)
    best = {size, blend->second};
  return best;
}

Board::Standing Board::Winner() const {
  Standing best{Leader().candidate.size(), -HUGE_VAL, &problem_.noise()};
  for (const auto& [key, entry] : entries_) {
    if (const Standing own = StandingOf(key.second); own.evidence > best.evidence) best = own;
  }
  return best;
}

bool Board::Contends(double evidence, double best) const {
  if (given_ || empty()) return true;
  const Entry& leader = Leader();
  const double price =
      (leader.candidate.log_likelihood - leader.evidence) / leader.candidate.size();
  return evidence > best - price / 2;
}

}  // namespace mixsense
