#include "server/jobs/rota.h"

#include <algorithm>
#include <utility>

#include "absl/time/clock.h"

namespace mixsense {
namespace {

// At most 50 versions a second, each of which costs a sync of the catalog.
constexpr absl::Duration kShortestRest = absl::Milliseconds(20);
// After a long fit, the samples that came meanwhile should not wait as long again.
constexpr absl::Duration kLongestRest = absl::Milliseconds(250);

}  // namespace

Rota::Rota(int threads, Turn turn)
    : turn_(std::move(turn)), threads_(threads, WorkerPool::Priority::kBackground) {}

Rota::~Rota() {
  const absl::MutexLock lock(&mutex_);
  stopping_ = true;
}

void Rota::Poke(const std::shared_ptr<Dataset>& dataset) {
  const absl::Time now = absl::Now();
  const absl::MutexLock lock(&mutex_);
  if (!places_.contains(dataset)) {
    std::erase_if(places_,
                  [](const auto& entry) { return entry.first.expired() && !entry.second.in_turn; });
  }
  Place& place = places_[dataset];
  if (place.wanted <= now) return;
  place.wanted = now;
  Schedule(dataset, place);
}

bool Rota::IsPending(const std::shared_ptr<Dataset>& dataset) const {
  const absl::MutexLock lock(&mutex_);
  const auto place = places_.find(dataset);
  return place != places_.end() &&
         (place->second.in_turn || place->second.wanted != absl::InfiniteFuture());
}

void Rota::Schedule(const std::weak_ptr<Dataset>& dataset, const Place& place) {
  if (place.due() == absl::InfiniteFuture()) return;
  threads_.PostAt(place.due(), [this, dataset, due = place.due()] { GiveTurn(dataset, due); });
}

void Rota::GiveTurn(const std::weak_ptr<Dataset>& dataset, absl::Time due) {
  const absl::Time start = absl::Now();
  const std::shared_ptr<Dataset> alive = dataset.lock();
  if (!alive) return;
  {
    const absl::MutexLock lock(&mutex_);
    Place& place = places_[dataset];
    if (stopping_ || place.due() != due) return;
    place = {.in_turn = true};
  }
  const absl::Time wanted = turn_(*alive);
  const absl::Time end = absl::Now();
  const absl::MutexLock lock(&mutex_);
  Place& place = places_[dataset];
  place = {.wanted = std::min(place.wanted, wanted),
           .rested = end + std::clamp(end - start, kShortestRest, kLongestRest)};
  Schedule(dataset, place);
}

}  // namespace mixsense
