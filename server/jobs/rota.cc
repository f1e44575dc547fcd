#include "server/jobs/rota.h"

#include <algorithm>
#include <utility>

#include "absl/time/clock.h"
#include "server/machine/cores.h"

namespace mixsense {
namespace {

// At most 50 versions a second, each of which costs a sync of the catalog.
constexpr absl::Duration kShortestRest = absl::Milliseconds(20);
// After a long fit, the samples that came meanwhile should not wait as long again.
constexpr absl::Duration kLongestRest = absl::Milliseconds(250);

}  // namespace

Rota::Rota(int threads, Turn turn) : turn_(std::move(turn)) {
  while (std::ssize(threads_) < threads) threads_.emplace_back(&Rota::Work, this);
}

Rota::~Rota() {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
    changed_.SignalAll();
  }
  for (std::thread& thread : threads_) thread.join();
}

void Rota::Poke(const std::shared_ptr<Dataset>& dataset) {
  const absl::Time now = absl::Now();
  const absl::MutexLock lock(&mutex_);
  Place& place = places_[dataset];
  if (place.wanted <= now) return;
  place.wanted = now;
  changed_.Signal();
}

void Rota::Work() {
  YieldToRequests();
  const absl::MutexLock lock(&mutex_);
  while (!stopping_) {
    std::erase_if(places_,
                  [](const auto& entry) { return entry.first.expired() && !entry.second.in_turn; });
    const auto next = std::min_element(places_.begin(), places_.end(), [](auto& a, auto& b) {
      return a.second.due() < b.second.due();
    });
    const absl::Time due = next == places_.end() ? absl::InfiniteFuture() : next->second.due();
    const absl::Time start = absl::Now();
    if (due > start) {
      changed_.WaitWithDeadline(&mutex_, due);
      continue;
    }
    Place& place = next->second;
    place = {.in_turn = true};
    changed_.Signal();  // Another thread takes over the wait for the next place.
    std::shared_ptr<Dataset> dataset = next->first.lock();
    mutex_.Unlock();
    const absl::Time wanted = dataset ? turn_(*dataset) : absl::InfiniteFuture();
    dataset.reset();
    const absl::Time end = absl::Now();
    mutex_.Lock();
    place = {.wanted = std::min(place.wanted, wanted),
             .rested = end + std::clamp(end - start, kShortestRest, kLongestRest)};
  }
}

}  // namespace mixsense
