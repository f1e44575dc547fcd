#include "proto/arrays.h"

#include <bit>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

static_assert(std::endian::native == std::endian::little, "Arrays are read in place.");

using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// No array of the API has more axes.
constexpr int kMaxAxes = 3;

template <typename... Parts>
absl::Status Malformed(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

std::string ShapeText(const v1::Array& array) {
  return absl::StrCat("(", absl::StrJoin(array.shape(), ", "), ")");
}

void Fill(ScalarType type, std::initializer_list<int64_t> shape, const void* data,
          v1::Array* array) {
  array->set_type(type == ScalarType::kFloat32 ? v1::SCALAR_TYPE_FLOAT32 : v1::SCALAR_TYPE_FLOAT64);
  array->mutable_shape()->Assign(shape.begin(), shape.end());
  int64_t bytes = SizeOf(type);
  for (const int64_t length : shape) bytes *= length;
  array->mutable_data()->assign(static_cast<const char*>(data), bytes);
}

// The array's type, provided that its bytes are as many as its shape says.
absl::StatusOr<ScalarType> CheckedType(const v1::Array& array, absl::string_view field) {
  if (array.type() != v1::SCALAR_TYPE_FLOAT32 && array.type() != v1::SCALAR_TYPE_FLOAT64) {
    return Malformed("\"", field, "\" has no known type. Set it to float32 or float64.");
  }
  if (array.shape().empty() || array.shape_size() > kMaxAxes) {
    return Malformed("\"", field, "\" has ", array.shape_size(),
                     " axes. Give its shape, with 1 to ", kMaxAxes, " axes.");
  }
  const ScalarType type =
      array.type() == v1::SCALAR_TYPE_FLOAT32 ? ScalarType::kFloat32 : ScalarType::kFloat64;
  int64_t bytes = SizeOf(type);
  for (const int64_t length : array.shape()) {
    if (length < 0 || __builtin_mul_overflow(bytes, length, &bytes)) {
      return Malformed("\"", field, "\" has the impossible shape ", ShapeText(array), ".");
    }
  }
  if (std::cmp_not_equal(bytes, array.data().size())) {
    return Malformed("\"", field, "\" has ", array.data().size(), " bytes, but its shape ",
                     ShapeText(array), " and type need ", bytes, ".");
  }
  return type;
}

// A string's buffer is aligned for doubles, whether it lies on the heap or in the string.
absl::StatusOr<const double*> Doubles(const v1::Array& array, int axes, absl::string_view field) {
  ASSIGN_OR_RETURN(const ScalarType type, CheckedType(array, field));
  if (type != ScalarType::kFloat64) return Malformed("\"", field, "\" is float32. Send float64.");
  if (array.shape_size() != axes) {
    return Malformed("\"", field, "\" has the shape ", ShapeText(array), ", but must be a ",
                     axes == 1 ? "vector." : "matrix.");
  }
  return reinterpret_cast<const double*>(array.data().data());
}

absl::StatusOr<const double*> OnePerSample(const v1::Array& array, int64_t count,
                                           absl::string_view field) {
  ASSIGN_OR_RETURN(const double* values, Doubles(array, 1, field));
  if (array.shape(0) != count) {
    return Malformed("the batch has ", count, " designs but ", array.shape(0), " ", field,
                     ". Send one for each design.");
  }
  return values;
}

absl::Status CheckDesignShape(const v1::Array& designs, const Design& design) {
  if (designs.shape_size() == 1) {
    return Malformed("\"designs\" has the shape ", ShapeText(designs), ". Send N x ",
                     design.shape.rows, " x ", design.shape.cols, ".");
  }
  const bool flat = designs.shape_size() == 2;
  const Shape sent{.rows = designs.shape(1), .cols = flat ? 1 : designs.shape(2)};
  if (flat ? sent.rows == design.width() : sent == design.shape) return absl::OkStatus();
  return Malformed("the dataset holds ", ToString(design.shape), " designs, but this batch is ",
                   ToString(sent), ".");
}

}  // namespace

v1::Shape ToProto(Shape shape) {
  v1::Shape message;
  message.set_rows(shape.rows);
  message.set_cols(shape.cols);
  return message;
}

Shape FromProto(const v1::Shape& shape) { return {.rows = shape.rows(), .cols = shape.cols()}; }

v1::DesignKind ToProto(DesignKind /*kind*/) { return v1::DESIGN_KIND_DENSE; }

absl::StatusOr<Design> DesignFromProto(v1::DesignKind kind, const v1::Shape& shape) {
  if (kind != v1::DESIGN_KIND_UNSPECIFIED && kind != v1::DESIGN_KIND_DENSE) {
    return Malformed("design kind ", kind, " is unknown to this version. Use dense.");
  }
  RETURN_IF_ERROR(ValidateShape(FromProto(shape)));
  return Design{.kind = DesignKind::kDense, .shape = FromProto(shape)};
}

v1::Array MatrixToProto(const Eigen::MatrixXd& matrix) {
  v1::Array array;
  Fill(ScalarType::kFloat64, {matrix.rows(), matrix.cols()}, RowMajorMatrix(matrix).data(), &array);
  return array;
}

v1::Array VectorToProto(const Eigen::VectorXd& vector) {
  v1::Array array;
  Fill(ScalarType::kFloat64, {vector.size()}, vector.data(), &array);
  return array;
}

absl::StatusOr<Eigen::MatrixXd> MatrixFromProto(const v1::Array& array, absl::string_view field) {
  ASSIGN_OR_RETURN(const double* values, Doubles(array, 2, field));
  return Eigen::MatrixXd(Eigen::Map<const RowMajorMatrix>(values, array.shape(0), array.shape(1)));
}

absl::StatusOr<Eigen::VectorXd> VectorFromProto(const v1::Array& array, absl::string_view field) {
  ASSIGN_OR_RETURN(const double* values, Doubles(array, 1, field));
  return Eigen::VectorXd(Eigen::Map<const Eigen::VectorXd>(values, array.shape(0)));
}

void ToProto(const Design& design, const SampleBlock& block, v1::Batch* batch) {
  Fill(block.type, {block.count, design.shape.rows, design.shape.cols}, block.designs,
       batch->mutable_designs());
  batch->clear_responses();
  batch->clear_weights();
  if (block.responses != nullptr) {
    Fill(ScalarType::kFloat64, {block.count}, block.responses, batch->mutable_responses());
  }
  if (block.weights != nullptr) {
    Fill(ScalarType::kFloat64, {block.count}, block.weights, batch->mutable_weights());
  }
}

absl::StatusOr<Samples> ViewBatch(const v1::Batch& batch, const Design& design,
                                  std::shared_ptr<const void> owner) {
  if (!batch.has_designs()) return Malformed("the batch has no designs. Send at least one sample.");
  SampleBlock block{.designs = batch.designs().data().data()};
  ASSIGN_OR_RETURN(block.type, CheckedType(batch.designs(), "designs"));
  RETURN_IF_ERROR(CheckDesignShape(batch.designs(), design));
  block.count = batch.designs().shape(0);
  if (block.count == 0) return Malformed("the batch has no samples. Send at least one.");
  if (batch.has_responses()) {
    ASSIGN_OR_RETURN(block.responses, OnePerSample(batch.responses(), block.count, "responses"));
  }
  if (batch.has_weights()) {
    ASSIGN_OR_RETURN(block.weights, OnePerSample(batch.weights(), block.count, "weights"));
  }
  return Samples(design, {block}, std::move(owner));
}

}  // namespace mixsense
