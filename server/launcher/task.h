// How the server and the ranks of one refinement talk. They share a folder, which holds an exported
// snapshot and these files. Progress travels on rank 0's standard output.
#ifndef SERVER_LAUNCHER_TASK_H_
#define SERVER_LAUNCHER_TASK_H_

#include <google/protobuf/message.h>

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "core/samples/monitor.h"

namespace mixsense {

// `mixsense-server --run-rank FOLDER` is a rank.
inline constexpr absl::string_view kRankFlag = "--run-rank";

inline constexpr char kTaskFile[] = "/task";        // A Dataset, with the job's options.
inline constexpr char kResultFile[] = "/estimate";  // An Estimate, from rank 0;
inline constexpr char kFailureFile[] = "/failure";  // or a JobError.

absl::Status WriteMessage(const std::string& path, const google::protobuf::Message& message);
absl::Status ReadMessage(const std::string& path, google::protobuf::Message& message);

std::string ProgressLine(const Progress& progress);
// A launcher may have put a tag in front of the line.
std::optional<Progress> ParseProgressLine(absl::string_view line);

}  // namespace mixsense

#endif  // SERVER_LAUNCHER_TASK_H_
