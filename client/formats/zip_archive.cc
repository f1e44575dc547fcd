#include "client/formats/zip_archive.h"

#include <zip.h>

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "client/formats/compression.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Deflate shrinks nothing by more than this, so a larger claim is damage and gets no memory.
constexpr uint64_t kBestCompression = 1100;

}  // namespace

ZipArchive::ZipArchive(Bytes bytes, SharedLibrary libzip, zip* archive)
    : bytes_(std::move(bytes)),
      libzip_(libzip),
      archive_(archive, MIXSENSE_FUNCTION(libzip, zip_discard)) {}

absl::StatusOr<ZipArchive> ZipArchive::Open(Bytes bytes) {
  ASSIGN_OR_RETURN(const SharedLibrary libzip, SharedLibrary::Load("libzip.so.4", "libzip4"));
  zip_source_t* source = MIXSENSE_FUNCTION(libzip, zip_source_buffer_create)(
      bytes.view.data(), bytes.view.size(), 0, nullptr);
  zip_t* archive = source == nullptr ? nullptr
                                     : MIXSENSE_FUNCTION(libzip, zip_open_from_source)(
                                           source, ZIP_RDONLY, nullptr);
  if (archive == nullptr) {
    MIXSENSE_FUNCTION(libzip, zip_source_free)(source);
    return absl::InvalidArgumentError("the archive is cut off or damaged. Save or copy it again.");
  }
  return ZipArchive(std::move(bytes), libzip, archive);
}

std::vector<std::string> ZipArchive::Names() const {
  std::vector<std::string> names;
  for (int64_t index = 0;
       index < MIXSENSE_FUNCTION(libzip_, zip_get_num_entries)(archive_.get(), 0); ++index) {
    if (const char* name = MIXSENSE_FUNCTION(libzip_, zip_get_name)(archive_.get(), index, 0))
      names.emplace_back(name);
  }
  return names;
}

bool ZipArchive::Has(const std::string& name) const {
  return MIXSENSE_FUNCTION(libzip_, zip_name_locate)(archive_.get(), name.c_str(), ZIP_FL_NOCASE) >=
         0;
}

absl::StatusOr<Bytes> ZipArchive::Read(const std::string& name) const {
  const absl::Status damaged = absl::InvalidArgumentError(absl::StrCat(
      "the archive's part ", InQuotes(name), " is missing, damaged or encrypted. Save it again."));
  zip_stat_t facts;
  if (MIXSENSE_FUNCTION(libzip_, zip_stat)(archive_.get(), name.c_str(), ZIP_FL_NOCASE, &facts) !=
          0 ||
      facts.size / kBestCompression > bytes_.view.size()) {
    return damaged;
  }
  zip_file_t* file = MIXSENSE_FUNCTION(libzip_, zip_fopen_index)(archive_.get(), facts.index, 0);
  if (file == nullptr) return damaged;
  const absl::Cleanup closer = [&] { MIXSENSE_FUNCTION(libzip_, zip_fclose)(file); };
  ASSIGN_OR_RETURN(const std::shared_ptr<char> data, Allocate(facts.size));
  // The checksum is compared by the read that meets the end.
  char beyond = 0;
  if (MIXSENSE_FUNCTION(libzip_, zip_fread)(file, data.get(), facts.size) !=
          static_cast<int64_t>(facts.size) ||
      MIXSENSE_FUNCTION(libzip_, zip_fread)(file, &beyond, 1) != 0) {
    return damaged;
  }
  if (bytes_.is_mapped) Discard(bytes_.view);
  return Bytes{{data.get(), facts.size}, data};
}

absl::StatusOr<Bytes> ZipArchive::ReadText(const std::string& name) const {
  zip_stat_t facts;
  if (MIXSENSE_FUNCTION(libzip_, zip_stat)(archive_.get(), name.c_str(), ZIP_FL_NOCASE, &facts) ==
      0) {
    RETURN_IF_ERROR(CheckInflatedSize(std::ssize(bytes_.view), static_cast<int64_t>(facts.size)));
  }
  return Read(name);
}

}  // namespace mixsense
