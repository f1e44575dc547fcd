#include "client/cpp/upload.h"

#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/generic/generic_stub.h>

#include <algorithm>
#include <array>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "client/cpp/batching.h"
#include "client/cpp/connection.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/batches.h"

namespace mixsense {
namespace {

// Once the caller cancels, how long the batches in flight get to be acknowledged.
constexpr std::chrono::seconds kDrainTime(5);
constexpr std::chrono::milliseconds kCancelPoll(100);

// Appends the tag and length of a protobuf field that holds `size` bytes.
void AppendFieldHead(int field, size_t size, std::string& out) {
  using google::protobuf::io::CodedOutputStream;
  constexpr uint32_t kLengthDelimited = 2;
  std::array<uint8_t, 16> head;
  uint8_t* end = CodedOutputStream::WriteTagToArray(field << 3 | kLengthDelimited, head.data());
  end = CodedOutputStream::WriteVarint64ToArray(size, end);
  out.append(head.data(), end);
}

grpc::ByteBuffer EncodeByCopy(v1::IngestRequest request, const Samples& samples,
                              const EntryNames& names) {
  FillBatch(samples, names, request.mutable_batch());
  const grpc::Slice slice(request.SerializeAsString());
  return {&slice, 1};
}

// An IngestRequest on the wire, with dense designs as its last bytes. gRPC then hands them to the
// socket from where they lie, where a message would copy them twice. `samples` are one block.
grpc::ByteBuffer EncodeInPlace(const v1::IngestRequest& request, const Samples& samples) {
  const SampleBlock& block = samples.blocks().front();
  v1::Batch batch;
  ToProtoWithoutDesigns(samples, &batch);
  v1::Array designs;
  Resize(ToProto(block.type), {0, samples.shape().rows, samples.shape().cols}, &designs);
  designs.set_shape(0, block.count);

  const size_t size = block.count * samples.design().width() * SizeOf(block.type);
  std::string head;
  const auto wrap = [&](const google::protobuf::Message& outer, int field) {
    std::string bytes = outer.SerializeAsString();
    AppendFieldHead(field, head.size() + size, bytes);
    head.insert(0, bytes);
  };
  wrap(designs, v1::Array::kDataFieldNumber);
  wrap(batch, v1::Batch::kDesignsFieldNumber);
  wrap(request, v1::IngestRequest::kBatchFieldNumber);
  const auto release = [](void* keeper) { delete static_cast<Samples*>(keeper); };
  const std::array slices = {grpc::Slice(head), grpc::Slice(const_cast<void*>(block.designs), size,
                                                            release, new Samples(samples))};
  return {slices.data(), slices.size()};
}

// One IngestStream call. It keeps one write and one read pending; flow control bounds the rest.
class Attempt {
 public:
  Attempt(Connection& connection, const std::string& dataset, const Samples& samples,
          const IngestOptions& options, bool widens, IngestResult& result)
      : connection_(connection),
        dataset_(dataset),
        samples_(samples),
        options_(options),
        widens_(widens),
        result_(result),
        sent_(stored()) {}

  grpc::Status Run() {
    stream_ =
        grpc::TemplatedGenericStub<grpc::ByteBuffer, v1::IngestResponse>(connection_.channel())
            .PrepareCall(context_.get(), "/mixsense.v1.Mixsense/IngestStream", &queue_);
    stream_->StartCall(&writing_);
    if (NextEvent().ok) {
      reading_ = true;
      stream_->Read(&response_, &reading_);
      WriteNext();
    }
    while (reading_ || writing_) {
      const Event event = NextEvent();
      *event.pending = false;
      if (event.ok && event.pending == &reading_) Acknowledge();
      if (event.ok && event.pending == &writing_ && !closed_) WriteNext();
    }
    grpc::Status status;
    stream_->Finish(&status, &reading_);
    NextEvent();
    return status;
  }

 private:
  // An operation has ended. Its tag is the flag that says it is pending.
  struct Event {
    bool* pending;
    bool ok;
  };

  int64_t stored() const { return options_.skip + result_.added + result_.duplicates; }

  Event NextEvent() {
    void* tag = nullptr;
    bool ok = false;
    for (std::chrono::milliseconds draining(0);
         queue_.AsyncNext(&tag, &ok, std::chrono::system_clock::now() + kCancelPoll) !=
         grpc::CompletionQueue::GOT_EVENT;) {
      if (connection_.IsCancelled() && (draining += kCancelPoll) >= kDrainTime)
        context_->TryCancel();
    }
    return {static_cast<bool*>(tag), ok};
  }

  void WriteNext() {
    writing_ = true;
    closed_ = sent_ == samples_.count() || connection_.IsCancelled();
    if (closed_) return stream_->WritesDone(&writing_);
    Samples batch = samples_.Slice(sent_, sent_ + BatchSize(samples_, sent_));
    if (widens_) batch = batch.Widened();
    v1::IngestRequest request;
    request.set_dataset(dataset_);
    request.set_request_id(absl::StrCat(options_.request_id, ":", options_.sent_before + sent_));
    stream_->Write(batch.design().is_dense() ? EncodeInPlace(request, batch)
                                             : EncodeByCopy(request, batch, options_.names),
                   &writing_);
    sent_ += batch.count();
  }

  void Acknowledge() {
    (response_.duplicate() ? result_.duplicates : result_.added) +=
        response_.samples().end() - response_.samples().begin();
    AppendRange({response_.samples().begin(), response_.samples().end()}, result_.samples);
    if (options_.on_progress) options_.on_progress(stored());
    reading_ = true;
    stream_->Read(&response_, &reading_);
  }

  Connection& connection_;
  const std::string& dataset_;
  const Samples& samples_;
  const IngestOptions& options_;
  const bool widens_;
  IngestResult& result_;
  int64_t sent_;
  grpc::CompletionQueue queue_;
  const std::unique_ptr<grpc::ClientContext> context_ = connection_.NewContext();
  std::unique_ptr<grpc::ClientAsyncReaderWriter<grpc::ByteBuffer, v1::IngestResponse>> stream_;
  v1::IngestResponse response_;
  bool reading_ = false;
  bool writing_ = false;
  bool closed_ = false;
};

}  // namespace

absl::StatusOr<IngestResult> Upload(Connection& connection, const std::string& dataset,
                                    const Samples& samples, const IngestOptions& options) {
  RETURN_IF_ERROR(CheckSendable(samples, options.names));
  int64_t cut = 0;
  while (cut < std::min(options.skip, samples.count())) cut += BatchSize(samples, cut);
  if (cut != options.skip) {
    return absl::InvalidArgumentError(
        absl::StrCat("no upload of these samples can have stopped after ", options.skip,
                     " of them. Give the same input as before, or skip none."));
  }
  IngestResult result;
  const auto stored = [&] { return options.skip + result.added + result.duplicates; };
  bool widens = false;
  const auto attempt = [&](bool& progressed) {
    const int64_t before = stored();
    const grpc::Status status =
        Attempt(connection, dataset, samples, options, widens, result).Run();
    progressed = stored() > before;
    if (stored() == samples.count()) return grpc::Status::OK;
    // This client, or a server that is shutting down, ended the stream early.
    const bool cut_short = status.ok() || status.error_code() == grpc::CANCELLED;
    return cut_short ? grpc::Status(grpc::UNAVAILABLE, "the stream ended early.") : status;
  };
  absl::Status status = connection.Retry(attempt);
  widens = MayNeedFloats(status, samples);
  if (widens) status = connection.Retry(attempt);
  RETURN_IF_ERROR(status);
  return result;
}

}  // namespace mixsense
