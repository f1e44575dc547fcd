#include "server/store/mapping.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <mutex>
#include <set>
#include <utility>

#include "absl/base/call_once.h"
#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "server/store/file_system.h"

namespace mixsense {
namespace {

// The mappings that exist. The signal handler may take the lock: SIGBUS arises in the thread that
// reads a mapping, and no thread reads one while it holds the lock.
struct LiveMappings {
  std::mutex mutex;
  std::set<Mapping*> all;
};

LiveMappings& Live() {
  static auto* const live = new LiveMappings;
  return *live;
}

char* PageStart(const char* address) {
  return const_cast<char*>(address) - reinterpret_cast<uintptr_t>(address) % getpagesize();
}

}  // namespace

absl::StatusOr<std::shared_ptr<Mapping>> Mapping::Open(const std::string& path) {
  static absl::once_flag once;
  absl::call_once(once, [] {
    struct sigaction action = {};
    action.sa_sigaction = &OnBusError;
    action.sa_flags = SA_SIGINFO;
    sigaction(SIGBUS, &action, nullptr);
  });
  if (!Exists(path)) return absl::DataLossError(absl::StrCat(path, " is missing."));
  ASSIGN_OR_RETURN(const FileDescriptor file, FileDescriptor::Open(path, O_RDONLY));
  struct stat status = {};
  if (fstat(file.get(), &status) != 0) return FileError(errno, "read", path);
  void* data = nullptr;
  if (status.st_size > 0) {
    data = mmap(nullptr, status.st_size, PROT_READ, MAP_SHARED, file.get(), 0);
    if (data == MAP_FAILED) return FileError(errno, "map", path);
    madvise(data, status.st_size, MADV_HUGEPAGE);  // For what is read from the disk.
  }
  return std::shared_ptr<Mapping>(new Mapping(path, static_cast<char*>(data), status.st_size));
}

Mapping::Mapping(std::string path, char* data, size_t size)
    : path_(std::move(path)), data_(data), size_(size) {
  const std::lock_guard lock(Live().mutex);
  Live().all.insert(this);
}

Mapping::~Mapping() {
  {
    const std::lock_guard lock(Live().mutex);
    Live().all.erase(this);
  }
  if (size_ > 0) munmap(data_, size_);
}

absl::Status Mapping::CheckIntact() const {
  if (!lost_pages_) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat(path_, " shrank, or its disk failed, while it was read."));
}

void Mapping::ExpectScatteredReads() const {
  madvise(data_, size_, MADV_NOHUGEPAGE);
  madvise(data_, size_, MADV_RANDOM);
}

void Mapping::ExpectSequentialReads(absl::string_view part) {
  char* const start = PageStart(part.data());
  madvise(start, part.data() + part.size() - start, MADV_NORMAL);
  madvise(start, part.data() + part.size() - start, MADV_HUGEPAGE);
}

void Mapping::Populate(absl::string_view part) {
  // Before Linux 5.14 this fails, and the pages are faulted in as they are read.
  char* const start = PageStart(part.data());
  madvise(start, part.data() + part.size() - start, MADV_POPULATE_READ);
}

void Mapping::OnBusError(int signal_number, siginfo_t* info, void* /*context*/) {
  const char* const address = static_cast<const char*>(info->si_addr);
  const std::lock_guard lock(Live().mutex);
  for (Mapping* mapping : Live().all) {
    const char* const end = mapping->data_ + mapping->size_;
    if (address < mapping->data_ || address >= end) continue;
    mapping->lost_pages_ = true;
    char* const start = PageStart(address);
    if (mmap(start, end - start, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) !=
        MAP_FAILED) {
      return;
    }
  }
  signal(signal_number, SIG_DFL);
  raise(signal_number);
}

}  // namespace mixsense
