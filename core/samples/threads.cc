#include "core/samples/threads.h"

#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

namespace mixsense {

void WithThreads(int threads, absl::FunctionRef<void()> work) {
  if (threads <= 0 || threads >= tbb::this_task_arena::max_concurrency()) {
    work();
    return;
  }
  tbb::task_arena(threads).execute(work);
}

void ParallelFor(int64_t count, absl::FunctionRef<void(int64_t)> task) {
  if (count == 1) {
    task(0);
    return;
  }
  // Isolated, a waiting thread takes up no unrelated task, which might need a lock that it holds.
  tbb::this_task_arena::isolate(
      [&] { tbb::parallel_for(int64_t{0}, count, task, tbb::simple_partitioner()); });
}

}  // namespace mixsense
