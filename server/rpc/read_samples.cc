#include <algorithm>
#include <limits>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "proto/batches.h"
#include "proto/names.h"
#include "server/datasets/limits.h"
#include "server/datasets/wire_values.h"
#include "server/rpc/stream_handlers.h"

namespace mixsense {
namespace {

// Of a reply's arrays; well under the 4 MiB that gRPC's clients take by default.
constexpr int64_t kReplyBytes = 3 << 20;

// As many of the first samples as agree in their type, and in the arrays that they have.
v1::Batch LeadingBatch(const Samples& samples, bool narrow) {
  const auto form = [](const SampleBlock& block) {
    return std::tuple(block.type, block.weights != nullptr, block.groups != nullptr,
                      block.trials != nullptr, block.offsets != nullptr, block.counts != nullptr);
  };
  int64_t count = 0;
  for (const SampleBlock& block : samples.blocks()) {
    if (form(block) != form(samples.blocks().front())) break;
    count += block.count;
  }
  v1::Batch batch;
  const Samples leading = samples.Slice(0, count);
  ToProto(narrow ? leading : leading.Widened(), &batch);
  return batch;
}

int64_t MostBytesEach(const v1::Dataset& settings, const Design& design) {
  constexpr int kVectors = 6;  // Responses, weights, groups, trials, offsets and counts.
  constexpr int kNameBytes = kMaxColumnNameBytes + 4;
  return (design.width() + kVectors + settings.gate_names_size()) * int64_t{sizeof(double)} +
         (settings.named() ? 2 * kNameBytes : 0);
}

// Sends one reply at a time, each after the last has left.
class SampleSender : public std::enable_shared_from_this<SampleSender> {
 public:
  SampleSender(const Backend& backend, std::shared_ptr<Call> call, std::shared_ptr<Dataset> dataset,
               Snapshot snapshot, bool narrow, absl::Status end)
      : backend_(backend),
        call_(std::move(call)),
        dataset_(std::move(dataset)),
        snapshot_(std::move(snapshot)),
        runs_(snapshot_.selection().retracted().Outside(snapshot_.range())),
        bytes_each_(MostBytesEach(dataset_->Describe(), dataset_->design())),
        narrow_(narrow),
        end_(std::move(end)) {}

  void SendNext() {
    if (left_.count() == 0 && next_run_ == runs_.size()) return call_->Finish(end_);
    if (left_.count() == 0) left_ = runs_[next_run_++];
    const absl::StatusOr<v1::ReadSamplesResponse> response = NextResponse();
    if (!response.ok()) return call_->Finish(dataset_->samples().Note(response.status()));
    call_->Write(*response, [self = shared_from_this()] {
      self->backend_.readers.Post([self] { self->SendNext(); });
    });
  }

 private:
  absl::StatusOr<v1::ReadSamplesResponse> NextResponse() {
    const int64_t count = std::clamp<int64_t>(kReplyBytes / bytes_each_, 1, left_.count());
    ASSIGN_OR_RETURN(const Samples samples, snapshot_.Read({left_.begin, left_.begin + count}));
    v1::ReadSamplesResponse response;
    *response.mutable_batch() = LeadingBatch(samples, narrow_);
    RETURN_IF_ERROR(snapshot_.CheckIntact());
    if (dataset_->names() != nullptr) dataset_->names()->Name(*response.mutable_batch());
    const SampleRange sent{left_.begin, left_.begin + response.batch().responses().shape(0)};
    *response.mutable_samples() = ToProto(sent);
    left_.begin = sent.end;
    return response;
  }

  const Backend& backend_;
  const std::shared_ptr<Call> call_;
  const std::shared_ptr<Dataset> dataset_;
  Snapshot snapshot_;
  const std::vector<SampleRange> runs_;  // What lies between the retracted samples.
  const int64_t bytes_each_;
  const bool narrow_;
  size_t next_run_ = 0;
  SampleRange left_;  // Of the run that is being sent.
  const absl::Status end_;
};

}  // namespace

absl::Status ServeReadSamples(const Backend& backend, const std::shared_ptr<Call>& call,
                              const v1::ReadSamplesRequest& request) {
  ASSIGN_OR_RETURN(auto dataset, backend.engine.datasets().Find(request.dataset()));
  const SampleLog& log = dataset->samples().log();
  const SampleRange held = dataset->samples().range();
  const SampleRange wanted{request.has_begin() ? request.begin() : held.begin,
                           request.has_end() ? request.end() : std::numeric_limits<int64_t>::max()};
  if (wanted.end < wanted.begin) return absl::InvalidArgumentError("end lies before begin.");
  absl::StatusOr<Snapshot> snapshot = log.Map({wanted.begin, std::min(wanted.end, held.end)});
  RETURN_IF_ERROR(dataset->samples().Note(snapshot.status()));
  if (request.has_begin() &&
      (wanted.begin < held.begin || snapshot->range().begin != wanted.begin)) {
    return absl::OutOfRangeError(absl::StrCat("dataset ", Quoted(dataset->id()), " holds samples ",
                                              held.begin, " up to ", held.end, ", not sample ",
                                              wanted.begin, "."));
  }
  // What lies before a damaged place can still be had.
  absl::Status end = wanted.end > held.end ? log.damage() : absl::OkStatus();
  std::make_shared<SampleSender>(backend, call, std::move(dataset), *std::move(snapshot),
                                 request.narrow(), std::move(end))
      ->SendNext();
  return absl::OkStatus();
}

}  // namespace mixsense
