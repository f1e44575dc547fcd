// Reading the zip archives that .npz and .xlsx files are.
#ifndef CLIENT_FORMATS_ZIP_ARCHIVE_H_
#define CLIENT_FORMATS_ZIP_ARCHIVE_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/shared_library.h"

struct zip;

namespace mixsense {

// Not thread-safe.
class ZipArchive {
 public:
  static bool Recognizes(const Bytes& bytes) { return bytes.view.starts_with("PK\x03\x04"); }
  static absl::StatusOr<ZipArchive> Open(Bytes bytes);

  std::vector<std::string> Names() const;
  // A name may be given in any letter case.
  bool Has(const std::string& name) const;
  // Unpacks a member and verifies its checksum.
  absl::StatusOr<Bytes> Read(const std::string& name) const;
  // The same, within the limit of CheckInflatedSize.
  absl::StatusOr<Bytes> ReadText(const std::string& name) const;

 private:
  ZipArchive(Bytes bytes, SharedLibrary libzip, zip* archive);

  Bytes bytes_;
  SharedLibrary libzip_;
  std::shared_ptr<zip> archive_;
};

}  // namespace mixsense

#endif  // CLIENT_FORMATS_ZIP_ARCHIVE_H_
