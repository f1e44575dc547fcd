#ifndef SERVER_STORE_MAPPING_H_
#define SERVER_STORE_MAPPING_H_

#include <atomic>
#include <csignal>
#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace mixsense {

// A whole file, mapped for reading. It stays readable after the file is removed. Thread-safe.
//
// A page that cannot be read, because the file shrank or the disk failed, would end the process
// with SIGBUS. Here it reads as zeros instead, and CheckIntact fails from then on; so call that
// before trusting anything computed from bytes().
class Mapping {
 public:
  static absl::StatusOr<std::shared_ptr<Mapping>> Open(const std::string& path);
  ~Mapping();

  const std::string& path() const { return path_; }
  absl::string_view bytes() const { return {data_, size_}; }
  absl::Status CheckIntact() const;

  // Says that only scattered pages will be read, so that the kernel does not read ahead.
  void ExpectScatteredReads() const;
  // Takes that back for `part`.
  static void ExpectSequentialReads(absl::string_view part);
  // Maps the pages under `part` in one call, which is much cheaper than a fault for each.
  static void Populate(absl::string_view part);

 private:
  Mapping(std::string path, char* data, size_t size);
  static void OnBusError(int signal_number, siginfo_t* info, void* context);

  const std::string path_;
  char* const data_;
  const size_t size_;
  std::atomic<bool> lost_pages_ = false;
};

}  // namespace mixsense

#endif  // SERVER_STORE_MAPPING_H_
