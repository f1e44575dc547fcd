#ifndef SERVER_JOBS_ROTA_H_
#define SERVER_JOBS_ROTA_H_

#include <functional>
#include <map>
#include <memory>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/datasets/dataset.h"
#include "server/jobs/worker_pool.h"

namespace mixsense {

// Gives datasets turns on a few background threads: one turn at a time for each, the longest
// waiting first. After a turn a dataset rests for about as long as the turn took, so that a busy
// one neither crowds out the others nor makes a turn of every small batch. Thread-safe.
class Rota {
 public:
  // Returns when the dataset wants its next turn even if it is not poked, or InfiniteFuture.
  using Turn = std::function<absl::Time(Dataset&)>;

  Rota(int threads, Turn turn);
  // Waits for the turns that have begun.
  ~Rota();

  // Asks for a turn that begins after this call.
  void Poke(const std::shared_ptr<Dataset>& dataset);
  // Whether the dataset is in a turn, or has one to come.
  bool IsPending(const std::shared_ptr<Dataset>& dataset) const;

 private:
  struct Place {
    absl::Time wanted = absl::InfiniteFuture();
    absl::Time rested = absl::InfinitePast();
    bool in_turn = false;

    absl::Time due() const { return in_turn ? absl::InfiniteFuture() : std::max(wanted, rested); }
  };

  void Schedule(const std::weak_ptr<Dataset>& dataset, const Place& place);
  // Does nothing if a poke has brought the turn forward from `due`.
  void GiveTurn(const std::weak_ptr<Dataset>& dataset, absl::Time due);

  const Turn turn_;
  mutable absl::Mutex mutex_;
  std::map<std::weak_ptr<Dataset>, Place, std::owner_less<>> places_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  WorkerPool threads_;
};

}  // namespace mixsense

#endif  // SERVER_JOBS_ROTA_H_
