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
#include "client/formats/line_map.h"
#include "core/samples/samples.h"
#include "core/samples/team.h"

namespace mixsense {

// A column of categories. Each level but the first is a feature named "name=level", of 0 or 1.
struct Factor {
  std::string name;
  std::vector<std::string> levels;

  bool operator==(const Factor&) const = default;
};

// What a model or a dataset remembers of its columns, beside the features and the response. The
// fields are those of Dataset in dataset.proto.
struct Columns {
  std::vector<Factor> factors = {};
  std::vector<std::string> gate_names = {};
  std::string trials_name = {};
  std::string offset_name = {};
  std::string counts_name = {};
  bool named = false;  // Whether the rows and columns of entries have names.
  std::string row_column = {};
  std::string col_column = {};
};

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

  // More columns of a table. Empty: none, or those that are expected.
  std::string trials = {};
  std::string offset = {};
  std::string counts = {};
  std::vector<std::string> gate = {};
  std::vector<std::string> factors = {};  // Columns whose numbers are the codes of categories.
  // Make each sample an entry of a matrix, whose row and column these name.
  std::string row = {};
  std::string col = {};
  // The table or array is the matrix itself, and each cell that is not missing is a sample.
  bool matrix = false;

  Columns expected_columns = {};
  // The names that have a position already. Others come after them.
  std::vector<std::string> expected_row_names = {};
  std::vector<std::string> expected_col_names = {};

  // Designs that are stored as uint8, int8 or float16 keep that type, and are not made float32.
  // Booleans are uint8.
  bool narrow = false;
};

// Internal. A column that the samples leave out, as seen in some of them.
struct LeftOutColumn {
  std::string name;
  bool is_text = false;
  std::vector<int32_t> levels;  // Equal cells have one code, and missing ones a negative one.
  std::vector<double> values;   // Of numbers, or dates in their order; NaN if missing. Else empty.
};

// Internal. How a matrix was written down.
struct MatrixLayout {
  Shape shape;
  std::string corner = {};  // The header of the rows' names.
  // Each is empty if the file has none.
  std::vector<std::string> row_names = {};
  std::vector<std::string> col_names = {};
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

  Columns columns = {};
  // With `columns.named`: what the entries' indices stand for.
  std::vector<std::string> row_names = {};
  std::vector<std::string> col_names = {};

  // Internal, from here on.
  LineMap lines = {};  // Of the rows of a table in a file; else empty.
  // The columns that the samples leave out, in the samples at the rising positions `glimpsed`.
  std::vector<LeftOutColumn> left_out = {};
  std::vector<int64_t> glimpsed = {};
  // If two columns look like the rows and columns of a matrix: sentences that say so.
  std::string entries_advice = {};
  // With InputOptions::matrix. To predict, every cell is a sample, and the holes are `unanswered`.
  std::optional<MatrixLayout> matrix = std::nullopt;
};

// The line of the file that holds this sample, if the input has lines.
std::optional<int64_t> LineOf(const Input& input, int64_t sample);

// Reads a folder of .npy files, an .npz, a .mat, an .mtx, an .xlsx, or delimited text, which may
// be compressed; "-" is standard input. A file's content decides its format, not its name. An A.npy
// in a folder is used in place if it keeps its type. Errors name the file and the place in it.
absl::StatusOr<Input> ReadInput(const std::string& path, const InputOptions& options);

// The same for a file's bytes. Errors do not name the file.
absl::StatusOr<Input> ParseInput(Bytes bytes, const InputOptions& options);

// InvalidArgument if the options require another kind.
absl::Status CheckKind(DesignKind kind, const InputOptions& options);

// The shape that the options give or expect, or else the least that holds these entries. To
// predict, the expected shape grows to hold them.
Shape ShapeOfEntries(const SampleBlock& entries, const InputOptions& options);

// The least shape of entries that holds the input's rows and columns by name.
Shape ShapeOfNames(const Input& input);

// What messages call the input at `path`.
std::string InputName(const std::string& path);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_INPUT_H_
