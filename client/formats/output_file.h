// Writing a file so that it appears whole or not at all.
#ifndef CLIENT_FORMATS_OUTPUT_FILE_H_
#define CLIENT_FORMATS_OUTPUT_FILE_H_

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"

namespace mixsense {

// Writes beside `path` and renames on Commit; without a Commit, `path` stays as it was. A device
// or a pipe, and "-" for standard output, are written directly. Errors name the path.
class OutputFile {
 public:
  static absl::StatusOr<OutputFile> Create(const std::string& path);
  OutputFile(OutputFile&&) = default;
  OutputFile& operator=(OutputFile&&) = delete;
  ~OutputFile();

  absl::Status Append(std::string_view bytes);
  // Replaces the first bytes. Only for a regular file.
  absl::Status OverwriteStart(std::string_view bytes);
  // What has been written so far. Only for a regular file.
  absl::StatusOr<Bytes> ReadBack();
  absl::Status Commit();

 private:
  OutputFile(std::string path, std::string draft, std::FILE* file);

  std::string path_;
  std::string draft_;  // Empty when `path_` is written directly.
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

absl::Status WriteFile(const std::string& path, std::string_view bytes);

// Creates a folder and its parents, unless they exist.
absl::Status CreateFolder(const std::string& path);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_OUTPUT_FILE_H_
