// Files packed with gzip, bzip2, xz or zstd.
#ifndef CLIENT_FORMATS_COMPRESSION_H_
#define CLIENT_FORMATS_COMPRESSION_H_

#include <cstdint>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"

namespace mixsense {

bool IsCompressed(std::string_view bytes);

// InvalidArgument if so many packed bytes may not grow to this size. They may grow to 256 MiB or
// a hundred times, whichever is more, but never beyond a quarter of the machine's memory.
absl::Status CheckInflatedSize(int64_t packed, int64_t inflated);

// Returns anything that is not compressed as it is.
absl::StatusOr<Bytes> Inflate(Bytes bytes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_COMPRESSION_H_
