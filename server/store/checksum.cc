#include "server/store/checksum.h"

#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>  // Chooses AVX2 or AVX-512 at run time.
#endif

namespace mixsense {

uint64_t Checksum(absl::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

RequestDigest DigestOf(absl::string_view request_id) {
  if (request_id.empty()) return {};
  const XXH128_hash_t hash = XXH3_128bits(request_id.data(), request_id.size());
  return {hash.low64, hash.high64};
}

}  // namespace mixsense
