#include "client/formats/output_file.h"

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::Status WriteFailure(const std::string& path, absl::StatusCode code, int error = errno) {
  return At(path, {code, absl::StrCat("cannot be written: ", std::strerror(error), ".")});
}

}  // namespace

OutputFile::OutputFile(std::string path, std::string draft, std::FILE* file)
    : path_(std::move(path)), draft_(std::move(draft)), file_(file, std::fclose) {}

OutputFile::~OutputFile() {
  if (file_ != nullptr && !draft_.empty()) unlink(draft_.c_str());
}

absl::StatusOr<OutputFile> OutputFile::Create(const std::string& path) {
  std::error_code ignored;
  const std::filesystem::file_status found = std::filesystem::symlink_status(path, ignored);
  const bool direct = path == "-" || (exists(found) && !is_regular_file(found));
  const std::string draft = direct ? "" : absl::StrCat(path, ".", getpid(), ".part");
  std::FILE* file = path == "-" ? fdopen(dup(STDOUT_FILENO), "w")
                                : std::fopen((direct ? path : draft).c_str(), "we");
  if (file == nullptr) return WriteFailure(path, absl::StatusCode::kInvalidArgument);
  return OutputFile(path, draft, file);
}

absl::Status OutputFile::Append(std::string_view bytes) {
  if (bytes.empty() || std::fwrite(bytes.data(), bytes.size(), 1, file_.get()) == 1) {
    return absl::OkStatus();
  }
  return WriteFailure(path_, absl::StatusCode::kInternal);
}

absl::Status OutputFile::OverwriteStart(std::string_view bytes) {
  if (std::fflush(file_.get()) != 0 ||
      pwrite(fileno(file_.get()), bytes.data(), bytes.size(), 0) != std::ssize(bytes)) {
    return WriteFailure(path_, absl::StatusCode::kInternal);
  }
  return absl::OkStatus();
}

absl::StatusOr<Bytes> OutputFile::ReadBack() {
  if (std::fflush(file_.get()) != 0) return WriteFailure(path_, absl::StatusCode::kInternal);
  return ReadFile(draft_);
}

absl::Status OutputFile::Commit() {
  if (std::fflush(file_.get()) != 0 ||
      (!draft_.empty() && std::rename(draft_.c_str(), path_.c_str()) != 0)) {
    return WriteFailure(path_, absl::StatusCode::kInternal);
  }
  return std::fclose(file_.release()) == 0 ? absl::OkStatus()
                                           : WriteFailure(path_, absl::StatusCode::kInternal);
}

absl::Status WriteFile(const std::string& path, std::string_view bytes) {
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  RETURN_IF_ERROR(file.Append(bytes));
  return file.Commit();
}

absl::Status CreateFolder(const std::string& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  return error ? WriteFailure(path, absl::StatusCode::kInvalidArgument, error.value())
               : absl::OkStatus();
}

}  // namespace mixsense
