#include "core/solver/select/contest.h"

#include <algorithm>
#include <cmath>

#include "core/solver/em.h"
#include "core/solver/search/moves.h"
#include "core/solver/select/defects.h"

namespace mixsense {
namespace {

// Two searches that end in one optimum differ by about their tolerance.
double BicMargin(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  return 10 * rules.tolerance * CountParameters(problem, candidate);
}

}  // namespace

Contest::Contest(Problem problem, Rules rules, std::optional<int> given)
    : problem_(std::move(problem)), rules_(std::move(rules)), given_(given) {}

bool Contest::Offer(Candidate candidate) {
  const std::optional<Defect> defect = FindDefect(problem_, rules_, candidate);
  const double bic = Bic(problem_, candidate);
  if (!std::isfinite(bic) || (defect && defect->kind == Defect::kCollapsed)) return false;
  const int size = candidate.size();
  // A table with K given gets the plain maximum likelihood, even where components overlap.
  const bool allowed =
      !defect || (given_ && problem_.is_vector() && defect->kind == Defect::kDuplicate);
  const bool crude = problem_.is_sparse() && size > 1 && At(1) != nullptr &&
                     OnlyFitsUnevenNoise(problem_, candidate, *At(1));
  const bool sound = allowed && (given_ || !(crude || LeansOnTies(problem_, rules_, candidate)));
  const Candidate* holder = At(size);
  double gain = HUGE_VAL;
  if (holder != nullptr) {
    gain = sound == sound_[size] ? Bic(problem_, *holder) - bic : sound ? HUGE_VAL : -HUGE_VAL;
  }
  if (gain <= 0) return false;
  const bool clear = gain > BicMargin(problem_, rules_, candidate);
  entries_[size] = std::move(candidate);
  sound_[size] = sound;
  return clear;
}

bool Contest::Try(Candidate start, const Rules& rules) {
  const double before = has_leader() ? Bic(problem_, Leader()) : HUGE_VAL;
  while (true) {
    Settle(problem_, rules, start);
    const std::optional<Defect> defect = FindDefect(problem_, rules_, start);
    Offer(start);
    if (defect) {
      start = defect->kind == Defect::kDuplicate ? Merge(start, defect->other, defect->part)
                                                 : Drop(rules_, start, defect->part);
    } else if (!given_ && LeansOnTies(problem_, rules_, start)) {
      start = MergeNearest(start);
    } else {
      break;
    }
  }
  return has_leader() && Bic(problem_, Leader()) < before - BicMargin(problem_, rules_, Leader());
}

const Candidate* Contest::At(int parts) const {
  const auto entry = entries_.find(parts);
  return entry == entries_.end() ? nullptr : &entry->second;
}

bool Contest::has_leader() const {
  return std::any_of(sound_.begin(), sound_.end(), [](const auto& entry) { return entry.second; });
}

const Candidate& Contest::Leader() const {
  const auto score = [&](const auto& entry) {
    return sound_.at(entry.first) ? Bic(problem_, entry.second) : HUGE_VAL;
  };
  return std::min_element(entries_.begin(), entries_.end(),
                          [&](const auto& a, const auto& b) { return score(a) < score(b); })
      ->second;
}

}  // namespace mixsense
