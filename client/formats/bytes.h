// The bytes of a file, mapped or in memory.
#ifndef CLIENT_FORMATS_BYTES_H_
#define CLIENT_FORMATS_BYTES_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace mixsense {

// A view that keeps what it shows alive.
struct Bytes {
  static Bytes Own(std::string text);

  std::string_view view;
  std::shared_ptr<const void> owner;
  bool is_mapped = false;  // Then what is discarded can be read again.
};

int64_t PhysicalMemory();

// Uninitialised memory, aligned for any scalar and on huge pages where they help.
// ResourceExhausted if `size` is more than the machine has.
absl::StatusOr<std::shared_ptr<char>> Allocate(int64_t size);
// The same where only `used` consecutive bytes will be touched. The rest takes no memory.
absl::StatusOr<std::shared_ptr<char>> Allocate(int64_t size, int64_t used);

// Maps a regular file, whose pages are read as they are touched. Reads anything else, such as a
// pipe or "-" for standard input, to its end. Errors do not repeat the path.
absl::StatusOr<Bytes> MapFile(const std::string& path);
// MapFile, and then Populate.
absl::StatusOr<Bytes> ReadFile(const std::string& path);

// Faults in the pages under `part` on all threads, unless they would crowd the machine's memory.
void Populate(std::string_view part);
// Gives back the memory under `part`. Unless it is mapped from a file, its content is lost.
void Discard(std::string_view part);

// Appends what one read of `descriptor` gives, waiting for it. False at the end of the input.
absl::StatusOr<bool> ReadSome(int descriptor, std::string& text);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_BYTES_H_
