#ifndef SERVER_RPC_BYTE_BUDGET_H_
#define SERVER_RPC_BYTE_BUDGET_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>

#include "absl/synchronization/mutex.h"

namespace mixsense {

// Bounds the bytes of the batches that the server holds in memory. A request that must wait is not
// read, so HTTP/2's flow control makes its sender wait too. Thread-safe.
class ByteBudget {
 public:
  // Bytes that count against the budget until this is destroyed. Not thread-safe.
  class Claim {
   public:
    Claim(ByteBudget& budget, int64_t bytes) : budget_(budget), bytes_(bytes) {}
    Claim(const Claim&) = delete;
    ~Claim() { Resize(0); }

    // Never waits, even if that overdraws the budget.
    void Resize(int64_t bytes);

   private:
    ByteBudget& budget_;
    int64_t bytes_;
  };
  using OnGrant = std::function<void(std::shared_ptr<Claim>)>;

  explicit ByteBudget(int64_t limit) : limit_(limit) {}

  // Calls `on_grant` as soon as `bytes` are free, in the order of asking and perhaps at once. It
  // must not block. Returns a ticket for Withdraw.
  int64_t Request(int64_t bytes, OnGrant on_grant);
  // Drops a request if it is still waiting.
  void Withdraw(int64_t ticket);
  int64_t waiting() const;

 private:
  struct Waiter {
    int64_t bytes = 0;
    OnGrant on_grant;
  };

  // Adds to the bytes used, and grants what then fits.
  void Adjust(int64_t bytes) ABSL_LOCKS_EXCLUDED(mutex_);

  const int64_t limit_;
  mutable absl::Mutex mutex_;
  int64_t used_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t last_ticket_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<int64_t, Waiter> waiters_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_BYTE_BUDGET_H_
