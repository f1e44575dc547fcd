// How many threads the passes use.
#ifndef CORE_SAMPLES_THREADS_H_
#define CORE_SAMPLES_THREADS_H_

#include <cstdint>

#include "absl/functional/function_ref.h"

namespace mixsense {

// Runs `work` with its passes on at most `threads` threads; 0 keeps the caller's limit. A program
// caps the whole process, for a CPU quota say, with tbb::global_control.
void WithThreads(int threads, absl::FunctionRef<void()> work);

// Runs `work`. While it waits for its own tasks, the thread takes up no unrelated one, which might
// need a lock that it holds.
void Isolated(absl::FunctionRef<void()> work);

// Calls task(0), ..., task(count - 1), in any order and on any thread.
void ParallelFor(int64_t count, absl::FunctionRef<void(int64_t)> task);

// The same for two tasks, to be nested within one call of Isolated.
void InParallel(absl::FunctionRef<void()> first, absl::FunctionRef<void()> second);

}  // namespace mixsense

#endif  // CORE_SAMPLES_THREADS_H_
