// Ingest and IngestStream. The first is a stream of one batch.
#include <deque>
#include <optional>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/datasets/wire_values.h"
#include "server/rpc/scoping.h"
#include "server/rpc/stream_handlers.h"

namespace mixsense {
namespace {

// How far a stream may get ahead of its acknowledgements: far enough for one sync to cover many
// batches, and no further, so that a client that reads no replies is made to wait.
constexpr size_t kMostUnacknowledged = 1024;
constexpr int64_t kMostUnacknowledgedBytes = 128 << 20;

// Three stages that overlap, each taking the batches in order: receive and parse, write, and
// acknowledge after the sync. Advance starts whichever can go on.
class Ingestion : public std::enable_shared_from_this<Ingestion> {
 public:
  Ingestion(const Backend& backend, std::shared_ptr<Call> call, bool is_stream)
      : backend_(backend), call_(std::move(call)), is_stream_(is_stream) {}

  void Start() {
    mutex_.Lock();
    AdvanceAndUnlock();
  }

 private:
  struct Parsed {
    std::shared_ptr<Dataset> dataset;
    GroupCommit::Batch batch;
  };
  // What is owed to the client for one batch.
  struct Receipt {
    int64_t bytes = 0;
    Appended appended;
    std::optional<absl::Status> synced;
  };

  void AdvanceAndUnlock() ABSL_UNLOCK_FUNCTION(mutex_) {
    std::optional<Parsed> write;
    if (!writing_) write.swap(parsed_);
    writing_ |= write.has_value();
    const bool receive = !receiving_ && !end_ && !parsed_ && owed_.size() < kMostUnacknowledged &&
                         owed_bytes_ < kMostUnacknowledgedBytes;
    receiving_ |= receive;
    const Intake::Expected expected{.bytes = expected_bytes_, .is_only = !is_stream_};
    std::shared_ptr<const Receipt> acknowledge;
    if (!acknowledging_ && !owed_.empty() && owed_.front()->synced) acknowledge = owed_.front();
    acknowledging_ |= acknowledge != nullptr;
    const std::optional<absl::Status> end = owed_.empty() && !writing_ ? end_ : std::nullopt;
    mutex_.Unlock();

    if (write) Write(*std::move(write));
    if (acknowledge) Acknowledge(*acknowledge);
    if (receive) {
      backend_.intake.Read(call_, expected, [self = shared_from_this()](const auto& raw) {
        if (!raw || raw->is_small()) return self->Receive(raw);
        self->backend_.writers.Post([self, raw] { self->Receive(raw); });
      });
    }
    if (end) call_->Finish(*end);
  }

  absl::StatusOr<Parsed> Parse(const std::shared_ptr<RawRequest>& raw) const {
    if (!raw) return NoRequest();
    Parsed parsed;
    parsed.batch.raw = raw;
    parsed.batch.urgent = is_stream_ || !raw->is_small();
    v1::IngestRequest& request = parsed.batch.request;
    RETURN_IF_ERROR(raw->ParseInto(request));
    RETURN_IF_ERROR(CheckInScope(backend_.engine, call_->scope(), request));
    ASSIGN_OR_RETURN(parsed.dataset, backend_.engine.datasets().Find(request.dataset()));
    return parsed;
  }

  void Receive(const std::shared_ptr<RawRequest>& raw) {
    absl::StatusOr<Parsed> parsed = Parse(raw);
    mutex_.Lock();
    receiving_ = false;
    if (!end_ && parsed.ok()) {
      parsed_ = *std::move(parsed);
      expected_bytes_ = raw->bytes();
      if (!is_stream_) end_ = absl::OkStatus();
    } else if (!end_) {
      end_ = !raw && is_stream_ ? absl::OkStatus() : parsed.status();
    }
    AdvanceAndUnlock();
  }

  // Even if the client goes away, what is written is synced, so that it counts from then on.
  void Write(Parsed parsed) {
    const auto self = shared_from_this();
    const auto receipt = std::make_shared<Receipt>();
    receipt->bytes = static_cast<int64_t>(parsed.batch.request.ByteSizeLong());
    parsed.batch.on_written = [self, receipt](const absl::StatusOr<Appended>& appended) {
      self->NoteWritten(receipt, appended);
    };
    parsed.batch.on_synced = [self, receipt](const absl::Status& status) {
      self->mutex_.Lock();
      receipt->synced = status;
      self->AdvanceAndUnlock();
    };
    backend_.commits.Add(parsed.dataset, std::move(parsed.batch));
  }

  void NoteWritten(const std::shared_ptr<Receipt>& receipt,
                   const absl::StatusOr<Appended>& appended) {
    std::optional<Parsed> refused;
    mutex_.Lock();
    writing_ = false;
    if (appended.ok()) {
      receipt->appended = *appended;
      owed_.push_back(receipt);
      owed_bytes_ += receipt->bytes;
    } else {
      end_ = appended.status();
      refused.swap(parsed_);
    }
    AdvanceAndUnlock();
  }

  void Acknowledge(const Receipt& receipt) {
    if (!receipt.synced->ok()) return call_->Finish(*receipt.synced);
    v1::IngestResponse response;
    *response.mutable_samples() = ToProto(receipt.appended.samples);
    response.set_duplicate(receipt.appended.duplicate);
    if (!is_stream_) return call_->Reply(response);
    call_->Write(response, [self = shared_from_this()] {
      self->mutex_.Lock();
      self->owed_bytes_ -= self->owed_.front()->bytes;
      self->owed_.pop_front();
      self->acknowledging_ = false;
      self->AdvanceAndUnlock();
    });
  }

  const Backend& backend_;
  const std::shared_ptr<Call> call_;
  const bool is_stream_;

  absl::Mutex mutex_;
  // The next batch is taken to be as large as the last.
  int64_t expected_bytes_ ABSL_GUARDED_BY(mutex_) = kMaxRequestBytes;
  std::optional<Parsed> parsed_ ABSL_GUARDED_BY(mutex_);
  std::deque<std::shared_ptr<Receipt>> owed_ ABSL_GUARDED_BY(mutex_);
  int64_t owed_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  bool receiving_ ABSL_GUARDED_BY(mutex_) = false;
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool acknowledging_ ABSL_GUARDED_BY(mutex_) = false;
  // The call's status, once no more batches will be taken.
  std::optional<absl::Status> end_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

void ServeIngest(const Backend& backend, const std::shared_ptr<Call>& call) {
  std::make_shared<Ingestion>(backend, call, false)->Start();
}

void ServeIngestStream(const Backend& backend, const std::shared_ptr<Call>& call) {
  std::make_shared<Ingestion>(backend, call, true)->Start();
}

}  // namespace mixsense
