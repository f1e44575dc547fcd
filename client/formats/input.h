// Samples from the files that users bring.
#ifndef CLIENT_FORMATS_INPUT_H_
#define CLIENT_FORMATS_INPUT_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/cell.h"
#include "core/samples/samples.h"
#include "core/samples/team.h"

namespace mixsense {

struct InputOptions {
  // Columns of a table. Names match whatever their letter case and spacing.
  std::string response;               // Empty: "y", or the last column if there is no header.
  std::vector<std::string> features;  // Empty: the other numeric columns.
  std::string weights;                // Empty: none.
  std::string group;                  // Empty: none.
  // Unset: from the arrays, the largest indices, or column names like a_3_7; or else p x 1.
  std::optional<Shape> shape;
  // Unset: whichever the table's numbers show.
  std::optional<DecimalMark> decimal_mark;

  // What a model or a dataset expects of a table, where the fields above say nothing.
  std::vector<std::string> expected_features;
  std::string expected_response;
  std::optional<Shape> expected_shape;
  // A dataset's kind. Input of another is refused.
  std::optional<DesignKind> required_kind;
  // False to predict: the response may then be absent, in some rows or in all.
  bool needs_response = true;

  // Internal. With a team, only this rank's share of a folder's designs is read, and the samples
  // are not validated. Once every rank has its input, share the samples and call ValidateSamples.
  const Team* team = nullptr;
};

struct Input {
  Samples samples;                         // At least one; they have passed ValidateSamples.
  std::vector<std::string> feature_names;  // One for each entry of a dense design. Tables only.
  std::string response_name;               // The response's column. Tables only.
  // Whole sentences on all that was left out or guessed.
  std::vector<std::string> notes;

  // A table's rows, with those that were skipped, and each sample's position among them.
  int64_t row_count = 0;
  std::vector<int64_t> rows;  // Empty if none was skipped.
  // The samples whose response is missing, and reads as 0, though others have one.
  std::vector<int64_t> unanswered;
};

// Reads a folder of .npy files, an .npz, an .xlsx, or delimited text, which may be gzipped; "-" is
// standard input. A file's content decides its format, not its name. An A.npy of float32 or
// float64 in a folder is used in place. Errors name the file and the place in it.
absl::StatusOr<Input> ReadInput(const std::string& path, const InputOptions& options);

// The same for a file's bytes. Errors do not name the file.
absl::StatusOr<Input> ParseInput(Bytes bytes, const InputOptions& options);

// InvalidArgument if the options require another kind.
absl::Status CheckKind(DesignKind kind, const InputOptions& options);

// The shape that the options give or expect, or else the least that holds these entries.
Shape ShapeOfEntries(const SampleBlock& entries, const InputOptions& options);

// What messages call the input at `path`.
std::string InputName(const std::string& path);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_INPUT_H_
