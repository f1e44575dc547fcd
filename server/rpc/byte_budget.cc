#include "server/rpc/byte_budget.h"

#include <utility>
#include <vector>

namespace mixsense {

void ByteBudget::Claim::Resize(int64_t bytes) {
  budget_.Adjust(bytes - std::exchange(bytes_, bytes));
}

int64_t ByteBudget::Request(int64_t bytes, OnGrant on_grant) {
  mutex_.Lock();
  const int64_t ticket = ++last_ticket_;
  waiters_[ticket] = {bytes, std::move(on_grant)};
  mutex_.Unlock();
  Adjust(0);
  return ticket;
}

void ByteBudget::Withdraw(int64_t ticket) {
  mutex_.Lock();
  const auto waiter = waiters_.extract(ticket);
  mutex_.Unlock();
  if (waiter) Adjust(0);
}

int64_t ByteBudget::waiting() const {
  const absl::MutexLock lock(&mutex_);
  return std::ssize(waiters_);
}

void ByteBudget::Adjust(int64_t bytes) {
  std::vector<Waiter> granted;
  mutex_.Lock();
  used_ += bytes;
  while (!waiters_.empty() && used_ < limit_ && used_ + waiters_.begin()->second.bytes <= limit_) {
    granted.push_back(std::move(waiters_.extract(waiters_.begin()).mapped()));
    used_ += granted.back().bytes;
  }
  mutex_.Unlock();
  for (const Waiter& waiter : granted)
    waiter.on_grant(std::make_shared<Claim>(*this, waiter.bytes));
}

}  // namespace mixsense
