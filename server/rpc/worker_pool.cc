#include "server/rpc/worker_pool.h"

#include <utility>

#include "core/samples/threads.h"

namespace mixsense {

WorkerPool::WorkerPool(int threads) {
  while (std::ssize(threads_) < threads) {
    threads_.emplace_back([this] { WithThreads(1, [this] { Work(); }); });
  }
}

void WorkerPool::Post(std::function<void()> task) {
  {
    const absl::MutexLock lock(&mutex_);
    tasks_.push_back(std::move(task));
  }
  posted_.Signal();
}

void WorkerPool::Stop() {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
  }
  posted_.SignalAll();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void WorkerPool::Work() {
  while (true) {
    std::function<void()> task;
    {
      const absl::MutexLock lock(&mutex_);
      while (tasks_.empty() && !stopping_) posted_.Wait(&mutex_);
      if (tasks_.empty()) return;
      task = std::move(tasks_.front());
      tasks_.pop_front();
    }
    task();
  }
}

}  // namespace mixsense
