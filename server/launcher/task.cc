#include "server/launcher/task.h"

#include <memory>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "core/status/macros.h"
#include "server/store/file_system.h"
#include "server/store/mapping.h"

namespace mixsense {
namespace {

constexpr absl::string_view kProgressMark = "mixsense-progress ";

}  // namespace

absl::Status WriteMessage(const std::string& path, const google::protobuf::Message& message) {
  return PosixFileSystem().WriteWhole(path, {message.SerializeAsString()});
}

absl::Status ReadMessage(const std::string& path, google::protobuf::Message& message) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> file, Mapping::Open(path));
  if (message.ParseFromArray(file->bytes().data(), static_cast<int>(file->bytes().size()))) {
    return absl::OkStatus();
  }
  return absl::InternalError(absl::StrCat(path, " cannot be parsed."));
}

std::string ProgressLine(const Progress& progress) {
  return absl::StrCat(kProgressMark, progress.iteration, " ",
                      progress.loss ? absl::StrCat(*progress.loss) : "-", " ", progress.stage,
                      "\n");
}

std::optional<Progress> ParseProgressLine(absl::string_view line) {
  const size_t mark = line.find(kProgressMark);
  if (mark == absl::string_view::npos) return std::nullopt;
  const std::vector<std::string> words =
      absl::StrSplit(line.substr(mark + kProgressMark.size()), absl::MaxSplits(' ', 2));
  Progress progress;
  if (words.size() != 3 || !absl::SimpleAtoi(words[0], &progress.iteration)) return std::nullopt;
  if (double loss = 0; absl::SimpleAtod(words[1], &loss)) progress.loss = loss;
  progress.stage = words[2];
  return progress;
}

}  // namespace mixsense
