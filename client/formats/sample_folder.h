// Writing samples as a folder that ReadInput reads.
#ifndef CLIENT_FORMATS_SAMPLE_FOLDER_H_
#define CLIENT_FORMATS_SAMPLE_FOLDER_H_

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "client/formats/npy.h"
#include "core/samples/samples.h"

namespace mixsense {

// A.npy is float32 if all designs are, and else float64, so no value changes. Without a Commit the
// folder's files stay as they were.
class SampleFolderWriter {
 public:
  explicit SampleFolderWriter(std::string folder) : folder_(std::move(folder)) {}

  // All samples must have one design, and responses.
  absl::Status Append(const Samples& samples);
  // Needs at least one sample.
  absl::Status Commit();
  int64_t count() const { return std::ssize(responses_); }

 private:
  absl::Status AppendDesigns(const SampleBlock& block, Shape shape);
  absl::Status Widen(Shape shape);
  absl::Status AppendWidened(const float* designs, int64_t count, Shape shape);

  std::string folder_;
  std::optional<NpyWriter<float>> narrow_;
  std::optional<NpyWriter<double>> wide_;
  std::vector<double> responses_;
  std::vector<double> weights_;  // Up to the last sample that has one.
};

}  // namespace mixsense

#endif  // CLIENT_FORMATS_SAMPLE_FOLDER_H_
