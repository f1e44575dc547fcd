#include "client/formats/compression.h"

#include <bzlib.h>
#include <lzma.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/formats/shared_library.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Tables shrink to a third or a tenth. A small file of any kind is unpacked within seconds.
constexpr int64_t kAlwaysInflated = 256 << 20;
constexpr int64_t kMostGrowth = 100;
constexpr size_t kStepBytes = 1 << 20;

// One call of a library: what it is offered, and then what it left of that.
struct Buffers {
  const char* in;
  size_t in_left;
  char* out;
  size_t out_left;
};

enum class Step { kGoesOn, kEnded, kFailed };

// The input, and the text that it has given so far.
struct Inflation {
  // Unpacks one stream; a file may hold several in a row.
  absl::Status Run(absl::FunctionRef<Step(Buffers&)> step) {
    for (Step result = Step::kGoesOn; result != Step::kEnded;) {
      const size_t offered = std::min(rest.size(), kStepBytes);
      Buffers buffers{rest.data(), offered, piece.data(), piece.size()};
      result = step(buffers);
      const bool is_stuck = buffers.in_left == offered && buffers.out_left == piece.size();
      if (result == Step::kFailed || (result == Step::kGoesOn && is_stuck)) {
        return absl::InvalidArgumentError(
            "the compressed data is cut off or damaged. Copy it again.");
      }
      rest.remove_prefix(offered - buffers.in_left);
      text.append(piece.data(), piece.size() - buffers.out_left);
      RETURN_IF_ERROR(CheckInflatedSize(packed_size, std::ssize(text)));
    }
    return absl::OkStatus();
  }

  std::string_view rest;
  int64_t packed_size;
  std::string piece = std::string(kStepBytes, '\0');
  std::string text = {};
};

// zlib, libbz2 and liblzma name the fields of their streams alike.
template <typename Stream, typename Code>
absl::Status RunStream(Inflation& inflation, Stream& stream, int goes_on, int ended, Code code) {
  return inflation.Run([&](Buffers& buffers) {
    stream.next_in = reinterpret_cast<decltype(stream.next_in)>(const_cast<char*>(buffers.in));
    stream.avail_in = buffers.in_left;
    stream.next_out = reinterpret_cast<decltype(stream.next_out)>(buffers.out);
    stream.avail_out = buffers.out_left;
    const int result = code();
    buffers.in_left = stream.avail_in;
    buffers.out_left = stream.avail_out;
    return result == goes_on ? Step::kGoesOn : result == ended ? Step::kEnded : Step::kFailed;
  });
}

absl::Status NoMemoryToUnpack() {
  return absl::ResourceExhaustedError("cannot be unpacked: out of memory.");
}

absl::Status InflateGzip(Inflation& inflation) {
  constexpr int kExpectGzipHeader = 16;
  z_stream stream = {};
  if (inflateInit2(&stream, MAX_WBITS + kExpectGzipHeader) != Z_OK) return NoMemoryToUnpack();
  const absl::Cleanup closer = [&] { inflateEnd(&stream); };
  return RunStream(inflation, stream, Z_OK, Z_STREAM_END,
                   [&] { return inflate(&stream, Z_NO_FLUSH); });
}

absl::Status InflateBzip2(Inflation& inflation) {
  ASSIGN_OR_RETURN(const SharedLibrary bz2, SharedLibrary::Load("libbz2.so.1", "libbz2-1.0"));
  bz_stream stream = {};
  if (MIXSENSE_FUNCTION(bz2, BZ2_bzDecompressInit)(&stream, 0, 0) != BZ_OK)
    return NoMemoryToUnpack();
  const absl::Cleanup closer = [&] { MIXSENSE_FUNCTION(bz2, BZ2_bzDecompressEnd)(&stream); };
  return RunStream(inflation, stream, BZ_OK, BZ_STREAM_END,
                   [&] { return MIXSENSE_FUNCTION(bz2, BZ2_bzDecompress)(&stream); });
}

absl::Status InflateXz(Inflation& inflation) {
  ASSIGN_OR_RETURN(const SharedLibrary lzma, SharedLibrary::Load("liblzma.so.5", "liblzma5"));
  lzma_stream stream = {};
  if (MIXSENSE_FUNCTION(lzma, lzma_stream_decoder)(&stream, PhysicalMemory() / 4, 0) != LZMA_OK) {
    return NoMemoryToUnpack();
  }
  const absl::Cleanup closer = [&] { MIXSENSE_FUNCTION(lzma, lzma_end)(&stream); };
  return RunStream(inflation, stream, LZMA_OK, LZMA_STREAM_END,
                   [&] { return MIXSENSE_FUNCTION(lzma, lzma_code)(&stream, LZMA_RUN); });
}

absl::Status InflateZstd(Inflation& inflation) {
  ASSIGN_OR_RETURN(const SharedLibrary zstd, SharedLibrary::Load("libzstd.so.1", "libzstd1"));
  ZSTD_DStream* const stream = MIXSENSE_FUNCTION(zstd, ZSTD_createDStream)();
  if (stream == nullptr) return NoMemoryToUnpack();
  const absl::Cleanup closer = [&] { MIXSENSE_FUNCTION(zstd, ZSTD_freeDStream)(stream); };
  return inflation.Run([&](Buffers& buffers) {
    ZSTD_inBuffer in = {buffers.in, buffers.in_left, 0};
    ZSTD_outBuffer out = {buffers.out, buffers.out_left, 0};
    const size_t result = MIXSENSE_FUNCTION(zstd, ZSTD_decompressStream)(stream, &out, &in);
    buffers.in_left -= in.pos;
    buffers.out_left -= out.pos;
    if (MIXSENSE_FUNCTION(zstd, ZSTD_isError)(result) != 0) return Step::kFailed;
    return result == 0 ? Step::kEnded : Step::kGoesOn;
  });
}

using Inflater = absl::Status (*)(Inflation&);

Inflater InflaterFor(std::string_view bytes) {
  if (bytes.starts_with("\x1f\x8b")) return InflateGzip;
  if (bytes.size() > 10 && bytes.starts_with("BZh") && bytes.substr(4, 6) == "1AY&SY") {
    return InflateBzip2;
  }
  if (bytes.starts_with("\xFD\x37zXZ")) return InflateXz;
  return bytes.starts_with("\x28\xB5\x2F\xFD") ? InflateZstd : nullptr;
}

}  // namespace

bool IsCompressed(std::string_view bytes) { return InflaterFor(bytes) != nullptr; }

absl::Status CheckInflatedSize(int64_t packed, int64_t inflated) {
  const int64_t limit =
      std::min(std::max(kAlwaysInflated, kMostGrowth * packed), PhysicalMemory() / 4);
  if (inflated >= 0 && inflated <= limit) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "unpacks to more than ", limit >> 20, " MiB, the limit for a compressed file of its size. ",
      "Unpack it first, or save it as CSV."));
}

absl::StatusOr<Bytes> Inflate(Bytes bytes) {
  const Inflater inflater = InflaterFor(bytes.view);
  if (inflater == nullptr) return bytes;
  Inflation inflation{bytes.view, std::ssize(bytes.view)};
  while (!inflation.rest.empty()) RETURN_IF_ERROR(inflater(inflation));
  return Bytes::Own(std::move(inflation.text));
}

}  // namespace mixsense
