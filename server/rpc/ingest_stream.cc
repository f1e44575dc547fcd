#include <deque>
#include <optional>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "core/status/macros.h"
#include "server/rpc/stream_handlers.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

// How far a stream may get ahead of its acknowledgements: far enough for one sync to cover many
// batches, and no further, so that a client that reads no replies is made to wait.
constexpr size_t kMostUnacknowledged = 1024;
constexpr int64_t kMostUnsyncedBytes = 128 << 20;
// Received but not yet written. With two, the next batch arrives while one is being written.
constexpr size_t kMostWaiting = 2;

// Three stages that overlap, each taking the batches in order: receive, write, and acknowledge
// after the sync. Advance starts whichever can go on.
class IngestStream : public std::enable_shared_from_this<IngestStream> {
 public:
  IngestStream(const Backend& backend, std::shared_ptr<Call> call)
      : backend_(backend), call_(std::move(call)) {}

  // If the client went away, what was written is still synced, so that it counts now and not only
  // after the next batch or restart.
  ~IngestStream() {
    if (written_.empty()) return;
    backend_.writers.Post([unsynced = std::move(written_)] {
      for (const Written& written : unsynced) written.dataset->Sync(written.appended).IgnoreError();
    });
  }

  void Advance() ABSL_LOCKS_EXCLUDED(mutex_) {
    mutex_.Lock();
    const bool receive = !receiving_ && !end_ && received_.size() < kMostWaiting &&
                         written_.size() < kMostUnacknowledged &&
                         unsynced_bytes_ < kMostUnsyncedBytes;
    const bool write = !writing_ && !received_.empty();
    const bool acknowledge = !acknowledging_ && !written_.empty();
    const std::optional<absl::Status> end =
        received_.empty() && written_.empty() && !acknowledging_ && !writing_ ? end_ : std::nullopt;
    receiving_ |= receive;
    writing_ |= write;
    acknowledging_ |= acknowledge;
    mutex_.Unlock();

    const std::shared_ptr<IngestStream> self = shared_from_this();
    if (write) backend_.writers.Post([self] { self->Write(); });
    if (acknowledge) backend_.writers.Post([self] { self->Acknowledge(); });
    if (receive) {
      // An idle stream must not hold bytes, so it claims none until its batch has come.
      backend_.budget.Request(0, [self](const std::shared_ptr<ByteBudget::Claim>& claim) {
        self->call_->Read([self, claim](std::shared_ptr<RawRequest> request) {
          self->Receive({std::move(request), claim});
        });
      });
    }
    if (end) call_->Finish(*end);
  }

 private:
  struct Received {
    std::shared_ptr<RawRequest> request;
    std::shared_ptr<ByteBudget::Claim> claim;
  };
  struct Written {
    std::shared_ptr<Dataset> dataset;
    Appended appended;
    int64_t bytes = 0;
  };

  void Receive(Received received) {
    if (received.request) received.claim->Resize(received.request->bytes());
    mutex_.Lock();
    receiving_ = false;
    if (!end_ && received.request)
      received_.push_back(std::move(received));
    else if (!end_)
      end_ = absl::OkStatus();
    mutex_.Unlock();
    Advance();
  }

  absl::StatusOr<Written> Store(RawRequest& raw) {
    const int64_t bytes = raw.bytes();
    v1::IngestRequest request;
    RETURN_IF_ERROR(raw.ParseInto(request));
    ASSIGN_OR_RETURN(auto dataset, backend_.engine.datasets().Find(request.dataset()));
    ASSIGN_OR_RETURN(const Appended appended,
                     dataset->Append(request.batch(), request.request_id()));
    return Written{std::move(dataset), appended, bytes};
  }

  void Write() {
    mutex_.Lock();
    const Received received = std::move(received_.front());
    received_.pop_front();
    mutex_.Unlock();
    Advance();
    absl::StatusOr<Written> written = Store(*received.request);

    std::deque<Received> refused;  // Destroyed outside the lock: a freed claim may start a read.
    mutex_.Lock();
    writing_ = false;
    if (written.ok()) {
      unsynced_bytes_ += written->bytes;
      written_.push_back(*std::move(written));
    } else {
      end_ = written.status();
      refused.swap(received_);
    }
    mutex_.Unlock();
    Advance();
  }

  void Acknowledge() {
    mutex_.Lock();
    const Written written = written_.front();
    mutex_.Unlock();
    if (const absl::Status synced = written.dataset->Sync(written.appended); !synced.ok()) {
      call_->Finish(synced);
      return;
    }
    call_->Write(Acknowledgement(written.appended), [self = shared_from_this()] {
      self->mutex_.Lock();
      self->unsynced_bytes_ -= self->written_.front().bytes;
      self->written_.pop_front();
      self->acknowledging_ = false;
      self->mutex_.Unlock();
      self->Advance();
    });
  }

  const Backend& backend_;
  const std::shared_ptr<Call> call_;

  absl::Mutex mutex_;
  std::deque<Received> received_ ABSL_GUARDED_BY(mutex_);
  std::deque<Written> written_ ABSL_GUARDED_BY(mutex_);
  int64_t unsynced_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  bool receiving_ ABSL_GUARDED_BY(mutex_) = false;
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool acknowledging_ ABSL_GUARDED_BY(mutex_) = false;
  // The call's status, once no more batches will be taken.
  std::optional<absl::Status> end_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

void ServeIngestStream(const Backend& backend, std::shared_ptr<Call> call) {
  std::make_shared<IngestStream>(backend, std::move(call))->Advance();
}

}  // namespace mixsense
