#ifndef SERVER_STORE_CHECKSUM_H_
#define SERVER_STORE_CHECKSUM_H_

#include <array>
#include <cstdint>
#include <cstring>
#include <vector>

#include "absl/strings/string_view.h"

namespace mixsense {

// XXH3, 64 bits.
uint64_t Checksum(absl::string_view bytes, uint64_t seed = 0);

// XXH3, 128 bits, low half first; zeros for an empty id.
using RequestDigest = std::array<uint64_t, 2>;
RequestDigest DigestOf(absl::string_view request_id);

// The bytes of a struct that has no padding.
template <typename T>
absl::string_view BytesOf(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof(value)};
}

// Likewise of several, and back. Bytes that make no whole struct are ignored.
template <typename T>
absl::string_view ArrayBytesOf(const std::vector<T>& values) {
  return {reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)};
}
template <typename T>
std::vector<T> ArrayOf(absl::string_view bytes) {
  std::vector<T> values(bytes.size() / sizeof(T));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(T));
  return values;
}

}  // namespace mixsense

#endif  // SERVER_STORE_CHECKSUM_H_
