#include "client/formats/bytes.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr int64_t kHugePage = 2 << 20;
// Each thread faults in this much of a mapping with one system call.
constexpr int64_t kPopulateStep = 16 * kHugePage;
// What a pipe holds.
constexpr int64_t kReadStep = 64 << 10;

absl::Status ReadFailure() {
  return absl::InvalidArgumentError(absl::StrCat("cannot be read: ", std::strerror(errno), "."));
}

absl::Status NoMemoryFor(int64_t size) {
  return absl::ResourceExhaustedError(
      absl::StrCat("needs ", size, " bytes of memory, more than there is. Save the samples as ",
                   "a folder of float32 or float64 .npy files, which are read in place."));
}

absl::StatusOr<Bytes> Map(int descriptor, int64_t size) {
  auto* data = static_cast<char*>(mmap(nullptr, size, PROT_READ, MAP_SHARED, descriptor, 0));
  if (data == MAP_FAILED) return ReadFailure();
  madvise(data, size, MADV_HUGEPAGE);
  return Bytes{{data, static_cast<size_t>(size)},
               std::shared_ptr<char>(data, [size](char* start) { munmap(start, size); }),
               true};
}

absl::StatusOr<Bytes> ReadToEnd(int descriptor) {
  std::string text;
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, ReadSome(descriptor, text));
  }
  return Bytes::Own(std::move(text));
}

}  // namespace

int64_t PhysicalMemory() { return sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE); }

Bytes Bytes::Own(std::string text) {
  const auto owner = std::make_shared<const std::string>(std::move(text));
  return {*owner, owner};
}

absl::StatusOr<std::shared_ptr<char>> Allocate(int64_t size, int64_t used) {
  if (used == size || used > PhysicalMemory()) return Allocate(used);
  auto* data = static_cast<char*>(mmap(nullptr, size, PROT_READ | PROT_WRITE,
                                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  if (data == MAP_FAILED) return NoMemoryFor(size);
  madvise(data, size, MADV_HUGEPAGE);
  return std::shared_ptr<char>(data, [size](char* start) { munmap(start, size); });
}

absl::StatusOr<std::shared_ptr<char>> Allocate(int64_t size) {
  const bool huge = size >= kHugePage;
  void* data = nullptr;
  if (size < 0 || size > PhysicalMemory() ||
      posix_memalign(&data, huge ? kHugePage : 64, std::max<int64_t>(size, 1)) != 0) {
    return NoMemoryFor(size);
  }
  if (huge) madvise(data, size, MADV_HUGEPAGE);
  return std::shared_ptr<char>(static_cast<char*>(data), std::free);
}

absl::StatusOr<Bytes> MapFile(const std::string& path) {
  if (path == "-") return ReadToEnd(STDIN_FILENO);
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return ReadFailure();
  const absl::Cleanup closer = [descriptor] { close(descriptor); };
  struct stat facts = {};
  if (fstat(descriptor, &facts) != 0) return ReadFailure();
  return S_ISREG(facts.st_mode) && facts.st_size > 0 ? Map(descriptor, facts.st_size)
                                                     : ReadToEnd(descriptor);
}

absl::StatusOr<Bytes> ReadFile(const std::string& path) {
  ASSIGN_OR_RETURN(Bytes bytes, MapFile(path));
  Populate(bytes.view);
  return bytes;
}

void Populate(std::string_view part) {
  if (std::ssize(part) >= PhysicalMemory() / 2) return;
  const int64_t lead = reinterpret_cast<uintptr_t>(part.data()) % getpagesize();
  char* const start = const_cast<char*>(part.data()) - lead;
  const int64_t size = lead + std::ssize(part);
  ParallelFor((size + kPopulateStep - 1) / kPopulateStep, [&](int64_t step) {
    // A hint: an older kernel faults the pages in as they are first read.
    const int64_t begin = step * kPopulateStep;
    madvise(start + begin, std::min(kPopulateStep, size - begin), MADV_POPULATE_READ);
  });
}

void Discard(std::string_view part) {
  const int64_t lead = -reinterpret_cast<uintptr_t>(part.data()) % getpagesize();
  const int64_t size = (std::ssize(part) - lead) / getpagesize() * getpagesize();
  if (size > 0) madvise(const_cast<char*>(part.data()) + lead, size, MADV_DONTNEED);
}

absl::StatusOr<bool> ReadSome(int descriptor, std::string& text) {
  std::array<char, kReadStep> piece;
  const ssize_t count = TEMP_FAILURE_RETRY(read(descriptor, piece.data(), piece.size()));
  if (count < 0) return ReadFailure();
  text.append(piece.data(), count);
  return count > 0;
}

}  // namespace mixsense
