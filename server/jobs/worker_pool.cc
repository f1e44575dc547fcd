#include "server/jobs/worker_pool.h"

#include <utility>

#include "absl/time/clock.h"
#include "core/samples/threads.h"
#include "server/machine/cores.h"

namespace mixsense {

WorkerPool::WorkerPool(int threads, Priority priority) {
  while (std::ssize(threads_) < threads) {
    threads_.emplace_back([this, background = priority == Priority::kBackground] {
      if (background) YieldToRequests();
      WithThreads(background ? 0 : 1, [this] {
        while (const std::function<void()> task = Next()) task();
      });
    });
  }
}

void WorkerPool::Post(std::function<void()> task) {
  {
    const absl::MutexLock lock(&mutex_);
    due_.push_back(std::move(task));
  }
  posted_.Signal();
}

void WorkerPool::PostAt(absl::Time time, std::function<void()> task) {
  const absl::MutexLock lock(&mutex_);
  const auto added = timed_.emplace(time, std::move(task));
  // Every idle thread waits for the earliest, since any of them may be taken for another task.
  if (added == timed_.begin()) posted_.SignalAll();
}

void WorkerPool::Stop() {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
  }
  posted_.SignalAll();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
  decltype(timed_) dropped;  // Destroyed outside the lock, since what they hold may post.
  const absl::MutexLock lock(&mutex_);
  dropped.swap(timed_);
}

std::function<void()> WorkerPool::Next() {
  const absl::MutexLock lock(&mutex_);
  while (true) {
    while (!timed_.empty() && timed_.begin()->first <= absl::Now()) {
      due_.push_back(std::move(timed_.extract(timed_.begin()).mapped()));
    }
    if (!due_.empty()) break;
    if (stopping_) return nullptr;
    posted_.WaitWithDeadline(&mutex_,
                             timed_.empty() ? absl::InfiniteFuture() : timed_.begin()->first);
  }
  std::function<void()> task = std::move(due_.front());
  due_.pop_front();
  return task;
}

}  // namespace mixsense
