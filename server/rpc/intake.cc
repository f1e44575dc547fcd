#include "server/rpc/intake.h"

#include <algorithm>

#include "absl/time/clock.h"
#include "proto/names.h"
#include "server/rpc/peers.h"
#include "server/rpc/wire_request.h"

namespace mixsense {
namespace {

// A request that has brought less than this after so long is small, or slow.
constexpr int64_t kLargeBytes = 256 << 10;
constexpr absl::Duration kFirstLook = absl::Milliseconds(10);
// One that later brings less than kLargeBytes in this time is slow: 2.6 MB/s.
constexpr absl::Duration kBetweenLooks = absl::Milliseconds(100);
// Sweeps come quickly only while they may let a waiting request go on.
constexpr absl::Duration kQuickSweep = absl::Milliseconds(4);
constexpr absl::Duration kSlowSweep = absl::Milliseconds(40);
// A transfer at this rate, 1 Mbit/s, is never too slow.
constexpr double kAmpleBytesPerSecond = 128 << 10;

}  // namespace

absl::Duration TimeAllowed(absl::Duration slow_call_time, int64_t bytes) {
  return slow_call_time + absl::Seconds(bytes / kAmpleBytesPerSecond);
}

void Intake::Read(std::shared_ptr<Call> call, Expected expected, Call::OnRead on_read) {
  const absl::Time now = absl::Now();
  Reading reading{std::move(call), std::move(on_read), expected, now, now};
  mutex_.Lock();
  const int64_t ticket = ++last_ticket_;
  if (expected.bytes > 0) {
    waiting_.emplace(ticket, std::move(reading));
    return AdmitAndUnlock();
  }
  const std::shared_ptr<Call> started =
      started_.emplace(ticket, std::move(reading)).first->second.call;
  AdmitAndUnlock();
  started->Read([this, ticket](const auto& request) { Deliver(ticket, request); });
}

void Intake::Stop() {
  timer_.Stop();
  mutex_.Lock();
  const Readings waiting = std::exchange(waiting_, {});
  const Readings started = std::exchange(started_, {});
  mutex_.Unlock();
}

void Intake::AdmitAndUnlock() {
  const absl::Time now = absl::Now();
  std::vector<std::pair<int64_t, std::shared_ptr<Call>>> admitted;
  for (auto next = waiting_.begin(); next != waiting_.end() && held_ < limits_.held_bytes;) {
    const auto entry = next++;
    Reading& reading = entry->second;
    if (reading.expected.bytes > 0 && held_ + set_aside_ >= limits_.held_bytes) continue;
    set_aside_ += reading.expected.bytes;
    reading.since = reading.marked = now;
    admitted.emplace_back(entry->first, reading.call);
    started_.insert(waiting_.extract(entry));
  }
  if (on_change_) on_change_(held_, std::ssize(waiting_));
  const bool pressing = !waiting_.empty() && held_ < limits_.held_bytes;
  const absl::Time sweep = now + (pressing ? kQuickSweep : kSlowSweep);
  if (!(waiting_.empty() && started_.empty()) && sweep < next_sweep_) {
    next_sweep_ = sweep;
    timer_.PostAt(sweep, [this] { Sweep(); });
  }
  mutex_.Unlock();
  for (const auto& entry : admitted) {
    entry.second->Read([this, ticket = entry.first](const auto& raw) { Deliver(ticket, raw); });
  }
}

void Intake::Deliver(int64_t ticket, const std::shared_ptr<RawRequest>& request) {
  const int64_t bytes = request ? request->bytes() : 0;
  mutex_.Lock();
  const auto entry = started_.extract(ticket);
  if (!entry) return mutex_.Unlock();
  set_aside_ -= entry.mapped().expected.bytes;
  held_ += bytes;
  AdmitAndUnlock();
  if (!request) return entry.mapped().on_read(nullptr);
  entry.mapped().on_read({request.get(), [this, request, bytes](RawRequest*) {
                            mutex_.Lock();
                            held_ -= bytes;
                            AdmitAndUnlock();
                          }});
}

void Intake::Sweep() {
  std::vector<Reading> ended;  // Destroyed outside the lock: their callbacks may hold requests.
  mutex_.Lock();
  const absl::Time now = absl::Now();
  if (next_sweep_ <= now + kQuickSweep) next_sweep_ = absl::InfiniteFuture();
  for (Readings* readings : {&waiting_, &started_}) {
    for (auto next = readings->begin(); next != readings->end();) {
      const auto entry = next++;
      if (!entry->second.call->ended()) continue;
      if (readings == &started_) set_aside_ -= entry->second.expected.bytes;
      ended.push_back(std::move(readings->extract(entry).mapped()));
    }
  }
  const Refusals refusals = Judge(now);
  AdmitAndUnlock();
  for (const auto& [call, status] : refusals) call->Finish(status);
}

Intake::Refusals Intake::Judge(absl::Time now) {
  struct Load {
    int64_t backlog = 0;
    int calls = 0;
  };
  std::map<Peer*, Load> loads;
  for (const Readings* readings : {&waiting_, &started_}) {
    for (const auto& [ticket, reading] : *readings) {
      Peer& peer = reading.call->peer();
      if (loads[&peer].calls++ == 0) loads[&peer].backlog = peer.Backlog();
    }
  }

  Refusals refusals;
  std::multimap<int64_t, std::shared_ptr<Call>> parts;  // Those without room, by size.
  int64_t partial_bytes = 0;
  for (Readings* readings : {&waiting_, &started_}) {
    const bool started = readings == &started_;
    for (auto& [ticket, reading] : *readings) {
      if (now - reading.since < kFirstLook) continue;
      const auto [backlog, calls] = loads[&reading.call->peer()];
      bool quick = backlog >= kLargeBytes;
      if (!started) reading.marked_backlog = backlog;
      if (started && now - reading.marked >= kBetweenLooks) {
        quick = backlog - std::exchange(reading.marked_backlog, backlog) >= kLargeBytes;
        reading.marked = now;
      }
      if (!quick && started) set_aside_ -= reading.expected.bytes;
      if (!quick) reading.expected.bytes = 0;

      const int64_t share = backlog / calls;
      if (share > 2 * int64_t{kMaxRequestBytes}) {
        refusals.emplace_back(reading.call, RequestTooLarge());
      } else if (started && reading.expected.is_only &&
                 now - reading.since > TimeAllowed(limits_.slow_call_time, share)) {
        refusals.emplace_back(
            reading.call,
            absl::DeadlineExceededError(
                "the request arrived too slowly (--slow-call-seconds). Send smaller batches."));
      } else if (!started || reading.expected.bytes == 0) {
        parts.emplace(share, reading.call);
        partial_bytes += share;
      }
    }
  }
  for (auto part = parts.rbegin(); partial_bytes > limits_.partial_bytes; ++part) {
    partial_bytes -= part->first;
    refusals.emplace_back(
        part->second,
        absl::UnavailableError(
            "the server is at its limit of unfinished requests in memory. Try again."));
  }
  return refusals;
}

}  // namespace mixsense
