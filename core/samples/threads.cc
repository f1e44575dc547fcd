#include "core/samples/threads.h"

#include <tbb/parallel_for.h>
#include <tbb/parallel_invoke.h>
#include <tbb/task_arena.h>

namespace mixsense {

void WithThreads(int threads, absl::FunctionRef<void()> work) {
  if (threads <= 0 || threads >= tbb::this_task_arena::max_concurrency()) {
    work();
    return;
  }
  tbb::task_arena(threads).execute(work);
}

void Isolated(absl::FunctionRef<void()> work) { tbb::this_task_arena::isolate(work); }

void ParallelFor(int64_t count, absl::FunctionRef<void(int64_t)> task) {
  if (count == 1) {
    task(0);
    return;
  }
  Isolated([&] { tbb::parallel_for(int64_t{0}, count, task, tbb::simple_partitioner()); });
}

void InParallel(absl::FunctionRef<void()> first, absl::FunctionRef<void()> second) {
  tbb::parallel_invoke(first, second);
}

}  // namespace mixsense
