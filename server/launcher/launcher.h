#ifndef SERVER_LAUNCHER_LAUNCHER_H_
#define SERVER_LAUNCHER_LAUNCHER_H_

#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/samples/monitor.h"
#include "mixsense/v1/dataset.pb.h"
#include "server/store/sample_log.h"

namespace mixsense {

// Runs fits in ranks of this program, which the operator's command starts. Thread-safe.
class Launcher {
 public:
  // `command` is for the shell, such as "mpirun -n 4". The ranks find their work in `data_dir`,
  // which this process must own.
  static absl::StatusOr<Launcher> Create(std::string command, const std::string& data_dir);
  // Removes the work that a killed server left in `data_dir`, whose links hold on to samples.
  static absl::Status CleanUp(FileSystem& files, const std::string& data_dir);

  // Fits the samples in the range of `fitted` under the options, shape and feature names in
  // `settings`, and narrows `fitted` to those that the log still had. Internal if the ranks end
  // without an answer. No process and no file of the fit outlasts the call.
  absl::StatusOr<Estimate> Fit(const SampleLog& log, const v1::Dataset& settings, Selection& fitted,
                               const Monitor& monitor) const;

 private:
  Launcher(std::string command, std::string program, std::string tasks)
      : command_(std::move(command)), program_(std::move(program)), tasks_(std::move(tasks)) {}

  absl::StatusOr<Estimate> RunRanks(const std::string& folder, const std::string& name,
                                    const Monitor& monitor) const;

  std::string command_;
  std::string program_;
  std::string tasks_;
};

}  // namespace mixsense

#endif  // SERVER_LAUNCHER_LAUNCHER_H_
