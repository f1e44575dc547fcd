#include "proto/arrays.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/strip.h"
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

// Each kind beside the message's.
constexpr std::array kKinds = {std::pair{DesignKind::kDense, v1::DESIGN_KIND_DENSE},
                               std::pair{DesignKind::kDense, v1::DESIGN_KIND_UNSPECIFIED},
                               std::pair{DesignKind::kRankOne, v1::DESIGN_KIND_RANK_ONE},
                               std::pair{DesignKind::kEntry, v1::DESIGN_KIND_ENTRY}};

constexpr std::array kScalarTypes = {std::pair{ScalarType::kFloat32, v1::SCALAR_TYPE_FLOAT32},
                                     std::pair{ScalarType::kFloat64, v1::SCALAR_TYPE_FLOAT64},
                                     std::pair{ScalarType::kUint8, v1::SCALAR_TYPE_UINT8},
                                     std::pair{ScalarType::kInt8, v1::SCALAR_TYPE_INT8},
                                     std::pair{ScalarType::kFloat16, v1::SCALAR_TYPE_FLOAT16}};

int64_t BytesPerElement(v1::ScalarType type) {
  const std::optional<ScalarType> of_designs = FromProto(type);
  return of_designs ? SizeOf(*of_designs) : sizeof(int64_t);
}

std::string TypeName(v1::ScalarType type) {
  return absl::AsciiStrToLower(absl::StripPrefix(v1::ScalarType_Name(type), "SCALAR_TYPE_"));
}

double* ResizeDoubles(const std::vector<int64_t>& shape, v1::Array& array) {
  return reinterpret_cast<double*>(Resize(v1::SCALAR_TYPE_FLOAT64, shape, &array));
}

absl::StatusOr<const double*> Doubles(const v1::Array& array, int axes, absl::string_view field) {
  RETURN_IF_ERROR(CheckArray(array, v1::SCALAR_TYPE_FLOAT64, axes, field));
  return reinterpret_cast<const double*>(array.data().data());
}

}  // namespace

std::string ShapeText(const v1::Array& array) {
  return absl::StrCat("(", absl::StrJoin(array.shape(), ", "), ")");
}

char* Resize(v1::ScalarType type, const std::vector<int64_t>& shape, v1::Array* array) {
  array->set_type(type);
  array->mutable_shape()->Assign(shape.begin(), shape.end());
  int64_t bytes = BytesPerElement(type);
  for (const int64_t length : shape) bytes *= length;
  array->mutable_data()->resize(bytes);
  return array->mutable_data()->data();
}

absl::Status CheckArray(const v1::Array& array, absl::string_view field) {
  if (array.type() == v1::SCALAR_TYPE_UNSPECIFIED || !v1::ScalarType_IsValid(array.type())) {
    return Malformed(
        "\"", field,
        "\" has no known type. Set it to float32, float64, int64, uint8, int8 or float16.");
  }
  if (array.shape().empty() || array.shape_size() > kMaxAxes) {
    return Malformed("\"", field, "\" has ", array.shape_size(),
                     " axes. Give its shape, with 1 to ", kMaxAxes, " axes.");
  }
  int64_t bytes = BytesPerElement(array.type());
  for (const int64_t length : array.shape()) {
    if (length < 0 || __builtin_mul_overflow(bytes, length, &bytes)) {
      return Malformed("\"", field, "\" has the impossible shape ", ShapeText(array), ".");
    }
  }
  if (std::cmp_not_equal(bytes, array.data().size())) {
    return Malformed("\"", field, "\" has ", array.data().size(), " bytes, but its shape ",
                     ShapeText(array), " and type need ", bytes, ".");
  }
  return absl::OkStatus();
}

absl::Status CheckArray(const v1::Array& array, v1::ScalarType type, int axes,
                        absl::string_view field) {
  RETURN_IF_ERROR(CheckArray(array, field));
  if (array.type() != type) {
    return Malformed("\"", field, "\" is ", TypeName(array.type()), ". Send ", TypeName(type), ".");
  }
  if (array.shape_size() != axes) {
    return Malformed("\"", field, "\" has the shape ", ShapeText(array), ", but must be a ",
                     axes == 1 ? "vector." : "matrix.");
  }
  return absl::OkStatus();
}

v1::Shape ToProto(Shape shape) {
  v1::Shape message;
  message.set_rows(shape.rows);
  message.set_cols(shape.cols);
  return message;
}

Shape FromProto(const v1::Shape& shape) { return {.rows = shape.rows(), .cols = shape.cols()}; }

v1::ScalarType ToProto(ScalarType type) {
  for (const auto& [core, wire] : kScalarTypes) {
    if (core == type) return wire;
  }
  return v1::SCALAR_TYPE_UNSPECIFIED;
}

std::optional<ScalarType> FromProto(v1::ScalarType type) {
  for (const auto& [core, wire] : kScalarTypes) {
    if (wire == type) return core;
  }
  return std::nullopt;
}

v1::DesignKind ToProto(DesignKind kind) {
  for (const auto& [core, wire] : kKinds) {
    if (core == kind) return wire;
  }
  return v1::DESIGN_KIND_UNSPECIFIED;
}

absl::StatusOr<Design> DesignFromProto(v1::DesignKind kind, const v1::Shape& shape) {
  for (const auto& [core, wire] : kKinds) {
    if (wire != kind) continue;
    const Design design{core, FromProto(shape)};
    RETURN_IF_ERROR(ValidateDesign(design));
    return design;
  }
  return Malformed("design kind ", kind,
                   " is unknown to this version. Use dense, rank_one or entry.");
}

v1::Array MatrixToProto(const Eigen::MatrixXd& matrix) {
  v1::Array array;
  double* const values = ResizeDoubles({matrix.rows(), matrix.cols()}, array);
  RowMajorMatrix::Map(values, matrix.rows(), matrix.cols()) = matrix;
  return array;
}

v1::Array VectorToProto(const Eigen::VectorXd& vector) {
  v1::Array array;
  std::copy(vector.begin(), vector.end(), ResizeDoubles({vector.size()}, array));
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

}  // namespace mixsense
