#include "server/rpc/wire_request.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/message.h>
#include <grpcpp/support/proto_buffer_reader.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <string>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "proto/names.h"

namespace mixsense {
namespace {

constexpr int64_t kHighestCompressionRatio = 1032;  // A property of DEFLATE.

// gRPC hides a message's flag for compression, but the first bytes tell: in a request, gzip's would
// be an invalid tag, and zlib's that of a field which none has.
bool IsCompressed(grpc::ByteBuffer& buffer) {
  grpc::ProtoBufferReader reader(&buffer);
  std::array<unsigned char, 2> head = {};
  if (!google::protobuf::io::CodedInputStream(&reader).ReadRaw(head.data(), head.size())) {
    return false;
  }
  const int both = head[0] << 8 | head[1];
  return both == 0x1f8b || (head[0] == 0x78 && both % 31 == 0);
}

// Stops as soon as the result is past the limit.
absl::StatusOr<std::string> Inflated(grpc::ProtoBufferReader& reader) {
  constexpr int kEitherHeader = 32;
  z_stream stream = {};
  inflateInit2(&stream, MAX_WBITS + kEitherHeader);
  const absl::Cleanup release = [&] { inflateEnd(&stream); };
  std::string inflated;
  std::array<char, 64 << 10> piece;
  int outcome = Z_OK;
  const void* data = nullptr;
  for (int size = 0; outcome >= 0 && reader.Next(&data, &size);) {
    stream.next_in = static_cast<Bytef*>(const_cast<void*>(data));
    stream.avail_in = size;
    // The checksum comes last, so no output is left over once all the input is taken.
    while (outcome >= 0 && stream.avail_in > 0) {
      if (outcome == Z_STREAM_END) inflateReset(&stream);  // gzip's parts may follow one another.
      stream.next_out = reinterpret_cast<Bytef*>(piece.data());
      stream.avail_out = piece.size();
      outcome = inflate(&stream, Z_NO_FLUSH);
      if (outcome == Z_NEED_DICT) outcome = Z_DATA_ERROR;
      const size_t count = piece.size() - stream.avail_out;
      if (inflated.size() + count > kMaxRequestBytes) return RequestTooLarge();
      inflated.append(piece.data(), count);
    }
  }
  if (outcome == Z_STREAM_END) return inflated;
  return absl::InvalidArgumentError("the request is compressed, but damaged or cut short.");
}

}  // namespace

absl::Status RequestTooLarge() {
  return absl::ResourceExhaustedError(absl::StrCat("the request takes more than ", kMaxRequestBytes,
                                                   " bytes. Send fewer samples in each."));
}

WireRequest::WireRequest(grpc::ByteBuffer& buffer) {
  buffer_.Swap(&buffer);
  bytes_ = static_cast<int64_t>(buffer_.Length());
  compressed_ = IsCompressed(buffer_);
  if (compressed_) bytes_ = std::min<int64_t>(bytes_ * kHighestCompressionRatio, kMaxRequestBytes);
}

absl::Status WireRequest::ParseInto(google::protobuf::Message& message) {
  grpc::ByteBuffer buffer;
  buffer.Swap(&buffer_);
  if (buffer.Length() > kMaxRequestBytes) return RequestTooLarge();
  grpc::ProtoBufferReader reader(&buffer);
  if (compressed_) {
    const absl::StatusOr<std::string> inflated = Inflated(reader);
    if (!inflated.ok()) return inflated.status();
    if (message.ParseFromString(*inflated)) return absl::OkStatus();
  } else if (message.ParseFromZeroCopyStream(&reader)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("the request is not a valid ", message.GetTypeName(), "."));
}

}  // namespace mixsense
