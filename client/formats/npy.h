// NumPy's .npy format, versions 1 to 3.
#ifndef CLIENT_FORMATS_NPY_H_
#define CLIENT_FORMATS_NPY_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/output_file.h"
#include "core/samples/design.h"
#include "core/samples/team.h"

namespace mixsense {

// An array in row-major order and this machine's byte order, aligned to its type.
struct NpyArray {
  std::vector<int64_t> shape;
  ScalarType type = ScalarType::kFloat64;
  Bytes data;

  const double* doubles() const { return reinterpret_cast<const double*>(data.view.data()); }
};

// "(61, 64, 64)"
std::string TupleText(const std::vector<int64_t>& shape);

enum class Widening {
  kNone,      // A narrow type stays as it is. Else as the next.
  kAsStored,  // float32 if that holds every value of the stored type exactly.
  kFloat64,
};

// Reads floats, integers and booleans in any layout. The result shares `file` when that needs no
// conversion. InvalidArgument for other types, pickled objects among them. With a team, a
// conversion fills only this rank's share of the first axis, unless each item is one or two
// numbers.
absl::StatusOr<NpyArray> ParseNpy(const Bytes& file, Widening widening, const Team* team = nullptr);

struct Labels {
  std::vector<int64_t> shape;
  std::vector<int64_t> values;  // In the file's order.
};

// Reads the names of groups, which are numbers of any type or strings. See GroupLabel.
absl::StatusOr<Labels> ParseLabels(const Bytes& file);

// Reads the names of rows or columns, which are numbers of any type or strings.
absl::StatusOr<std::vector<std::string>> ParseNameArray(const Bytes& file);
absl::Status WriteNameArray(const std::string& path, const std::vector<std::string>& names);

// InvalidArgument, with a way to make them real that loses nothing.
absl::Status RefuseComplexNumbers();

// What precedes the row-major values of an array with up to three axes. `type` is "f8", say.
std::string NpyHeaderBytes(const std::string& type, const std::vector<int64_t>& shape);

// Writes an array whose length is known only at the end. T is int64_t or a design's type.
template <typename T>
class NpyWriter {
 public:
  // `item_shape` is the shape without its first axis.
  static absl::StatusOr<NpyWriter> Create(const std::string& path, std::vector<int64_t> item_shape);

  absl::Status Append(const T* values, int64_t items);
  // For items too large to hold at once. They must be whole by the next Append or Commit.
  absl::Status AppendPart(const T* values, int64_t count);
  // The values appended so far.
  absl::StatusOr<Bytes> ReadBack();
  absl::Status Commit();

 private:
  NpyWriter(OutputFile file, std::vector<int64_t> shape);

  OutputFile file_;
  std::vector<int64_t> shape_;
  int64_t partial_ = 0;  // Values of an item that is not yet whole.
};

// `values` are in row-major order.
template <typename T>
absl::Status WriteNpy(const std::string& path, const std::vector<int64_t>& shape, const T* values);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_NPY_H_
