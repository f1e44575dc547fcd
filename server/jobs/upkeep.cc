#include "server/jobs/upkeep.h"

#include <algorithm>
#include <cmath>

#include "absl/time/clock.h"
#include "core/samples/threads.h"
#include "proto/names.h"
#include "server/log/log.h"

namespace mixsense {
namespace {

// More than one, so that one dataset's long fit or replay does not stall the others.
constexpr int kMaintenanceThreads = 2;
constexpr int kRefreshThreads = 3;

// A stream has paused when it has been quiet for this long, and for this many times as long as a
// full pass takes. The passes made in pauses then take a bounded share of the time.
constexpr absl::Duration kShortestPause = absl::Seconds(2);
constexpr int kPassesPerPause = 8;
// A pass that is worth its cost waits this many times as long for a pause, and no longer.
constexpr int kPausesToWait = 2;

// Quicker full passes are not logged.
constexpr absl::Duration kNotablePass = absl::Milliseconds(10);

// Ingestion is a bulk upload above this many design entries a second: 100 MB of float32.
constexpr double kBulkRate = 25e6;
constexpr absl::Duration kRateMemory = absl::Milliseconds(250);
// On a busy server, the rest after a turn is this many times the turn. It has a cap, so that the
// estimate of a stream that never slows down still keeps up.
constexpr int kRestPerWork = 20;
constexpr absl::Duration kLongestBusyRest = absl::Seconds(10);
// How often work that was put off looks again.
constexpr absl::Duration kBusyPoll = absl::Milliseconds(100);
// After a failure, such as a full disk.
constexpr absl::Duration kRetryDelay = absl::Seconds(5);
// How late after their age samples may still be on disk.
constexpr absl::Duration kExpiryPoll = absl::Seconds(1);

absl::Time RestedAt(absl::Time start, absl::Time end) {
  return end + std::min(kRestPerWork * (end - start), kLongestBusyRest);
}

// True if the work failed. A failure that repeats is logged once.
bool Failed(const Dataset& dataset, absl::string_view work, const absl::Status& status,
            absl::Status& last) {
  // NotFound means that the dataset was deleted meanwhile.
  const bool failed = !status.ok() && !absl::IsCancelled(status) && !absl::IsNotFound(status) &&
                      !dataset.estimates().closed();
  if (failed && status != last) {
    LogError("dataset ", Quoted(dataset.id()), ": ", work, " failed: ", status.message());
  }
  last = status;
  return failed;
}

}  // namespace

Upkeep::Upkeep()
    : maintenance_(kMaintenanceThreads, [this](Dataset& dataset) { return Maintain(dataset); }),
      refreshes_(kRefreshThreads, [this](Dataset& dataset) { return Refresh(dataset); }) {}

Upkeep::~Upkeep() {
  stopping_ = true;
  BeginRefine();
}

double Upkeep::RecentEntries(absl::Time now) const {
  return recent_entries_ *
         std::exp(-std::max(0.0, absl::FDivDuration(now - last_batch_, kRateMemory)));
}

bool Upkeep::Busy() const {
  return refines_ > 0 ||
         RecentEntries(absl::Now()) > kBulkRate * absl::ToDoubleSeconds(kRateMemory);
}

void Upkeep::Poke(const std::shared_ptr<Dataset>& dataset, int64_t new_samples) {
  {
    const absl::Time now = absl::Now();
    const absl::MutexLock lock(&mutex_);
    if (!Busy()) busy_since_ = now;
    recent_entries_ = RecentEntries(now) + new_samples * dataset->design().width();
    last_batch_ = now;
  }
  maintenance_.Poke(dataset);
  refreshes_.Poke(dataset);
}

void Upkeep::Forget(int64_t dataset) {
  const absl::MutexLock lock(&mutex_);
  if (const auto notes = notes_.extract(dataset)) notes.mapped()->cancelled = true;
}

void Upkeep::BeginRefine() {
  const absl::MutexLock lock(&mutex_);
  ++refines_;
  for (const auto& [dataset, notes] : notes_) notes->cancelled = true;
}

void Upkeep::EndRefine() {
  const absl::MutexLock lock(&mutex_);
  --refines_;
}

std::shared_ptr<Upkeep::Notes> Upkeep::NotesOf(const Dataset& dataset) {
  if (dataset.estimates().closed()) return nullptr;
  std::shared_ptr<Notes>& notes = notes_[dataset.number()];
  if (!notes) notes = std::make_shared<Notes>();
  return notes;
}

absl::Time Upkeep::Maintain(Dataset& dataset) {
  mutex_.Lock();
  const std::shared_ptr<Notes> notes = NotesOf(dataset);
  const bool busy = Busy();
  mutex_.Unlock();
  if (!notes) return absl::InfiniteFuture();
  const absl::Time start = absl::Now();
  if (busy && start < notes->maintain_rested && !dataset.has_waiting_readers())
    return start + kBusyPoll;
  absl::Status status;
  WithThreads(busy ? 1 : 0, [&] {
    status = dataset.Maintain({.on_progress = nullptr, .cancelled = &stopping_});
  });
  notes->maintain_rested = RestedAt(start, absl::Now());
  if (Failed(dataset, "updating the moments", status, notes->maintain_failure) &&
      !absl::IsDataLoss(status)) {
    return absl::Now() + kRetryDelay;
  }
  const bool expiring = dataset.samples().window().age > absl::ZeroDuration() &&
                        dataset.samples().log().range().count() > 0;
  return expiring ? absl::Now() + kExpiryPoll : absl::InfiniteFuture();
}

absl::Time Upkeep::Refresh(Dataset& dataset) {
  const RefreshStep step = dataset.NextRefresh();
  if (step == RefreshStep::kNone) return absl::InfiniteFuture();
  const absl::Time start = absl::Now();
  std::shared_ptr<Notes> notes;
  int threads = 0;
  {
    const absl::MutexLock lock(&mutex_);
    notes = NotesOf(dataset);
    if (!notes) return absl::InfiniteFuture();
    if (refines_ > 0 && step != RefreshStep::kUpdate) return start + kBusyPoll;
    // A full pass may take longer than the upload that it would slow down, so it rests first.
    const absl::Time rested = step == RefreshStep::kUpdate
                                  ? notes->refresh_rested
                                  : std::max(notes->refresh_rested, busy_since_ + kLongestBusyRest);
    if (Busy() && start < rested) return start + kBusyPoll;
    if (Busy()) threads = 1;
    notes->cancelled = false;
  }
  if (start < notes->retry_at) return notes->retry_at;
  if (step == RefreshStep::kFullPassSoon || step == RefreshStep::kFullPassWhenQuiet) {
    const absl::Duration pause = std::max(kShortestPause, kPassesPerPause * notes->last_pass);
    if (step == RefreshStep::kFullPassSoon)
      notes->put_off_since = std::min(notes->put_off_since, start);
    // A run of Refines would otherwise have it start, and be cancelled, between each two.
    const absl::Time quiet_since = std::max(dataset.last_ingest(), notes->interrupted_at);
    const absl::Time due =
        std::min(quiet_since + pause, notes->put_off_since + kPausesToWait * pause);
    if (start < due) return due;
  }
  notes->put_off_since = absl::InfiniteFuture();
  absl::Status status;
  WithThreads(threads, [&] {
    status = dataset.Refresh(step, {.on_progress = nullptr, .cancelled = &notes->cancelled});
  });
  const absl::Time end = absl::Now();
  notes->refresh_rested = RestedAt(start, end);
  if (absl::IsCancelled(status)) notes->interrupted_at = end;
  if (step != RefreshStep::kUpdate && status.ok()) {
    notes->last_pass = end - start;
    if (notes->last_pass >= kNotablePass) {
      LogInfo("dataset ", Quoted(dataset.id()), ": a refresh over all samples took ",
              absl::ToInt64Milliseconds(notes->last_pass), " ms");
    }
  }
  if (!Failed(dataset, "a refresh", status, notes->refresh_failure)) return end;
  notes->retry_at = end + std::max(kRetryDelay, kPassesPerPause * (end - start));
  // Only new samples or settings can mend these.
  const bool lasting = absl::IsDataLoss(status) || absl::IsInvalidArgument(status) ||
                       absl::IsFailedPrecondition(status);
  return lasting ? absl::InfiniteFuture() : notes->retry_at;
}

}  // namespace mixsense
