#include "server/rpc/group_commit.h"

#include <utility>

namespace mixsense {

void GroupCommit::Add(const std::shared_ptr<Dataset>& dataset, Batch batch) {
  const absl::MutexLock lock(&mutex_);
  Queue& queue = queues_[dataset.get()];
  queue.urgent |= batch.urgent;
  queue.unwritten.push_back(std::move(batch));
  if (queue.urgent || !queue.syncing) StartWriting(dataset, queue);
}

// Each task goes to the back of the pool's queue, so that other datasets get their turn.
void GroupCommit::StartWriting(const std::shared_ptr<Dataset>& dataset, Queue& queue) {
  if (queue.unwritten.empty() || std::exchange(queue.writing, true)) return;
  writers_.Post([this, dataset] { Write(dataset); });
}

void GroupCommit::Write(const std::shared_ptr<Dataset>& dataset) {
  mutex_.Lock();
  Queue& queue = queues_[dataset.get()];
  std::vector<Batch> batches = std::exchange(queue.unwritten, {});
  queue.urgent = false;
  mutex_.Unlock();

  std::vector<Written> written;
  for (Batch& next : batches) {
    Batch batch = std::move(next);
    const absl::StatusOr<Appended> appended =
        dataset->Append(batch.request.batch(), batch.request.request_id());
    if (appended.ok()) written.push_back({*appended, std::move(batch.on_synced)});
    batch.on_written(appended);
  }

  mutex_.Lock();
  for (Written& one : written) queue.unsynced.push_back(std::move(one));
  queue.writing = false;
  if (queue.urgent) StartWriting(dataset, queue);
  const bool others_sync = std::exchange(queue.syncing, true);
  mutex_.Unlock();
  if (!others_sync) Sync(dataset);
}

void GroupCommit::Sync(const std::shared_ptr<Dataset>& dataset) {
  mutex_.Lock();
  Queue& queue = queues_[dataset.get()];
  const std::vector<Written> group = std::exchange(queue.unsynced, {});
  mutex_.Unlock();
  // The first sync covers them all.
  for (const Written& written : group) written.on_synced(dataset->Sync(written.appended));

  const absl::MutexLock lock(&mutex_);
  queue.syncing = !queue.unsynced.empty();
  if (queue.syncing) writers_.Post([this, dataset] { Sync(dataset); });
  StartWriting(dataset, queue);
  if (!queue.syncing && !queue.writing) queues_.erase(dataset.get());
}

}  // namespace mixsense
