// Writing samples as a folder that ReadInput reads.
#ifndef CLIENT_FORMATS_SAMPLE_FOLDER_H_
#define CLIENT_FORMATS_SAMPLE_FOLDER_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "client/formats/input.h"
#include "client/formats/npy.h"
#include "core/samples/design_arrays.h"
#include "core/samples/samples.h"

namespace mixsense {

// Designs get the CommonType of their blocks, so no value changes; indices are int64. Without
// a Commit the folder's files stay as they were.
class SampleFolderWriter {
 public:
  explicit SampleFolderWriter(std::string folder) : folder_(std::move(folder)) {}

  // All samples must have one design, and responses.
  absl::Status Append(const Samples& samples);
  // Needs at least one sample. Removes the arrays that earlier samples left in the folder.
  // `names` has no samples, only what their columns, rows and features are called.
  absl::Status Commit(const Input& names = {});
  int64_t count() const { return std::ssize(responses_); }

 private:
  struct DesignFile {
    absl::Status Append(const SampleBlock& block, int64_t width);
    absl::Status Commit();
    template <typename T>
    absl::Status AppendAs(const DesignArray& part, const SampleBlock& block, int64_t width);

    std::string path;
    DesignArray array;
    ScalarType type = ScalarType::kFloat64;  // Of the file, unless it holds indices.
    // Open once a block has been appended.
    std::optional<std::variant<NpyWriter<int64_t>, NpyWriter<float>, NpyWriter<double>,
                               NpyWriter<uint8_t>, NpyWriter<int8_t>, NpyWriter<Float16>>>
        writer = {};
  };

  std::string folder_;
  DesignKind kind_ = DesignKind::kDense;
  std::deque<DesignFile> designs_;
  std::vector<double> responses_;
  // These end at the last sample that has one.
  std::vector<double> weights_;
  std::vector<int64_t> groups_;
  SampleExtras extras_;
  int64_t gate_count_ = 0;
};

}  // namespace mixsense

#endif  // CLIENT_FORMATS_SAMPLE_FOLDER_H_
