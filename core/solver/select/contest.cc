#include "core/solver/select/contest.h"

#include <utility>

#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"

namespace mixsense {

Contest::Contest(Problem problem, Rules rules, std::optional<int> given, int most)
    : problem_(std::move(problem)),
      rules_(std::move(rules)),
      given_(given),
      most_(given.value_or(most)) {}

double Contest::Score(const Candidate& candidate) const {
  return rules_.plain ? candidate.log_likelihood : LogEvidence(problem_, candidate);
}

void Contest::Offer(Candidate candidate) {
  const int size = candidate.size();
  NoteTried(size);
  const std::optional<Defect> defect = FindDefect(problem_, rules_, candidate);
  const double evidence = LogEvidence(problem_, candidate);
  const bool usable = std::isfinite(evidence) && !(defect && defect->kind == Defect::kCollapsed);
  // Something must be returned, whatever the samples are.
  if (!usable && (size > 1 || !entries_.empty())) return;
  // The plain maximum of the likelihood counts even where components overlap.
  const bool sound = usable && (!defect || (rules_.plain && defect->kind == Defect::kDuplicate));
  const auto holder = entries_.find(size);
  if (holder == entries_.end() ||
      std::pair(sound, Score(candidate)) >
          std::pair(holder->second.sound, Score(holder->second.candidate))) {
    // The same optimum, found again, has the same free noise.
    const bool same =
        holder != entries_.end() && std::abs(holder->second.evidence - evidence) < 0.1;
    entries_[size] = {std::move(candidate), evidence, sound,
                      same ? holder->second.free : std::nullopt};
  }
}

const Candidate* Contest::At(int parts) const {
  const auto entry = entries_.find(parts);
  return entry == entries_.end() ? nullptr : &entry->second.candidate;
}

const FreeNoise& Contest::FreeNoiseAt(int parts, double evidence) {
  Entry& entry = entries_.at(parts);
  if (!entry.free) {
    // No family has the very shape of real noise. With many samples, a further component would win
    // by the few percent that it misses.
    constexpr double kAllowance = 1.03;
    entry.free = FitFreeNoise(problem_, entry.candidate, (evidence - entry.evidence) / kAllowance);
    entry.free->gain *= kAllowance;
  }
  return *entry.free;
}

const Contest::Entry* Contest::LeadingEntry() const {
  const Entry* best = nullptr;
  for (const auto& [parts, entry] : entries_) {
    if (best == nullptr || (entry.sound && (!best->sound || entry.evidence > best->evidence)))
      best = &entry;
  }
  return best;
}

bool Contest::Contends(const Candidate& candidate, double evidence) const {
  if (given_ || !has_leader()) return true;
  const double price = (Leader().log_likelihood - leading_evidence()) / Leader().size();
  return LogEvidence(problem_, candidate) > evidence - price / 2;
}

double Contest::leading_evidence() const {
  const Entry* best = LeadingEntry();
  return best != nullptr && best->sound ? best->evidence : -HUGE_VAL;
}

}  // namespace mixsense
