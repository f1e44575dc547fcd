// Linked into every program of a ThreadSanitizer build; see cmake/thread_sanitizer.cmake.
#include <sanitizer/tsan_interface.h>
#include <tbb/global_control.h>

#include <cstdint>

namespace {

// TBB hands work to its threads unseen, so each pass stays on the thread that asks for it.
const tbb::global_control kOneThread(tbb::global_control::max_allowed_parallelism, 1);

}  // namespace

// Reports what a function of absl::Mutex or absl::CondVar does to the mutex among its first two
// arguments. None takes more than four registers or returns more than a bool. The linker sends the
// project's calls of `symbol` here; CMake finds the symbols by the lines that start with WRAP.
#define WRAP(name, symbol, mutex, releases, acquires)                            \
  bool Real##name(void*, void*, int64_t, int64_t) asm("__real_" symbol);         \
  bool Wrapped##name(void*, void*, int64_t, int64_t) asm("__wrap_" symbol);      \
  bool Wrapped##name(void* first, void* second, int64_t third, int64_t fourth) { \
    if (releases) __tsan_release(mutex);                                         \
    const bool result = Real##name(first, second, third, fourth);                \
    if (acquires) __tsan_acquire(mutex);                                         \
    return result;                                                               \
  }

// clang-format off
WRAP(Lock, "_ZN4absl7debian35Mutex4LockEv", first, false, true)
WRAP(TryLock, "_ZN4absl7debian35Mutex7TryLockEv", first, false, result)
WRAP(Unlock, "_ZN4absl7debian35Mutex6UnlockEv", first, true, false)
WRAP(ReaderLock, "_ZN4absl7debian35Mutex10ReaderLockEv", first, false, true)
WRAP(ReaderUnlock, "_ZN4absl7debian35Mutex12ReaderUnlockEv", first, true, false)
WRAP(Await, "_ZN4absl7debian35Mutex5AwaitERKNS0_9ConditionE", first, true, true)
WRAP(LockWhen, "_ZN4absl7debian35Mutex19LockWhenWithTimeoutERKNS0_9ConditionENS0_8DurationE", first, false, true)
WRAP(Wait, "_ZN4absl7debian37CondVar4WaitEPNS0_5MutexE", second, true, true)
WRAP(WaitUntil, "_ZN4absl7debian37CondVar16WaitWithDeadlineEPNS0_5MutexENS0_4TimeE", second, true, true)
// clang-format on

// What the libraries do inside, with locks and atomics that cannot be seen.
extern "C" const char* __tsan_default_options() { return "ignore_noninstrumented_modules=1"; }

// The same for the code that their headers put into ours. gRPC hands calls from thread to thread
// unseen, so a race with one of its threads is not reported.
extern "C" const char* __tsan_default_suppressions() {
  return "race:absl::debian3::Condition::\n"  // abseil evaluates these under the lock.
         "race:grpc::\n"
         "race:libgrpc.so\n"
         "race_top:/usr/include/oneapi/tbb/\n";
}
