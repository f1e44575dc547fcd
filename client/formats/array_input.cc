#include "client/formats/array_input.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

using ReadMember = absl::FunctionRef<absl::StatusOr<Bytes>(const std::string&)>;

struct SampleArrays {
  Array designs;
  Array responses;
  Array weights;
};

absl::StatusOr<Array> ReadArray(ReadMember read, const std::string& name, Precision precision) {
  const absl::StatusOr<Bytes> bytes = read(name);
  RETURN_IF_ERROR(At(name, bytes.status()));
  absl::StatusOr<Array> array = ParseNpy(*bytes, precision);
  RETURN_IF_ERROR(At(name, array.status()));
  return array;
}

// An array with one number for each of `count` samples.
absl::StatusOr<Array> ReadPerSample(ReadMember read, const std::string& name, int64_t count) {
  ASSIGN_OR_RETURN(Array array, ReadArray(read, name, Precision::kFloat64));
  if (array.shape != std::vector{count} && array.shape != std::vector<int64_t>{count, 1}) {
    return absl::InvalidArgumentError(
        absl::StrCat("A.npy holds ", Counted(count, "sample"), ", but ", name, " has the shape ",
                     array.ShapeText(), ". It needs one number for each sample."));
  }
  return array;
}

absl::StatusOr<Shape> DesignShape(const Array& designs, const InputOptions& options) {
  const std::vector<int64_t>& sides = designs.shape;
  if (sides.empty() || sides.size() > 3) {
    return absl::InvalidArgumentError(absl::StrCat("A.npy has the shape ", designs.ShapeText(),
                                                   ". It must be N x n1 x n2, or N x p."));
  }
  if (sides[0] == 0) return absl::InvalidArgumentError("A.npy holds no samples.");
  const Shape stored{sides.size() > 1 ? sides[1] : 1, sides.size() > 2 ? sides[2] : 1};
  RETURN_IF_ERROR(At("A.npy", ValidateShape(stored)));
  // Flat designs may be folded; a matrix of another shape is a mistake.
  const auto suits = [&](Shape shape) {
    return shape == stored || (sides.size() < 3 && shape.size() == stored.size());
  };
  if (options.shape && !suits(*options.shape)) {
    return absl::InvalidArgumentError(absl::StrCat("A.npy holds ", ToString(stored),
                                                   " designs, but --shape is ",
                                                   ToString(*options.shape), "."));
  }
  if (options.shape) return *options.shape;
  return options.expected_shape && suits(*options.expected_shape) ? *options.expected_shape
                                                                  : stored;
}

}  // namespace

absl::StatusOr<Input> ReadArrays(const std::vector<std::string>& names, ReadMember read,
                                 const InputOptions& options) {
  const auto has = [&](const char* name) {
    return std::count(names.begin(), names.end(), name) > 0;
  };
  if (!has("A.npy") || (options.needs_response && !has("y.npy"))) {
    return absl::InvalidArgumentError(
        absl::StrCat("has no ", has("A.npy") ? "y.npy" : "A.npy", ". It holds ",
                     names.empty() ? "nothing" : QuotedList(names),
                     "; save the designs as A and the responses as y."));
  }
  if (has("groups.npy")) {
    return absl::InvalidArgumentError(
        "has groups.npy, but this version cannot fit groups. Remove it to fit single samples.");
  }
  if (!options.features.empty() || !options.weights.empty() ||
      (options.needs_response && !options.response.empty() && options.response != "y")) {
    return absl::InvalidArgumentError(
        "holds arrays, but --response, --features and --weights name the columns of a table. "
        "Leave them out: A.npy, y.npy and weights.npy are used.");
  }

  const auto arrays = std::make_shared<SampleArrays>();
  ASSIGN_OR_RETURN(arrays->designs, ReadArray(read, "A.npy", Precision::kAsStored));
  ASSIGN_OR_RETURN(const Shape shape, DesignShape(arrays->designs, options));
  const int64_t count = arrays->designs.shape[0];
  if (has("y.npy")) {
    ASSIGN_OR_RETURN(arrays->responses, ReadPerSample(read, "y.npy", count));
  }
  if (has("weights.npy")) {
    ASSIGN_OR_RETURN(arrays->weights, ReadPerSample(read, "weights.npy", count));
  }
  const SampleBlock block{.count = count,
                          .type = arrays->designs.type,
                          .designs = arrays->designs.data.view.data(),
                          .responses = arrays->responses.doubles(),
                          .weights = arrays->weights.doubles()};
  Input input;
  input.samples = Samples({.shape = shape}, {block}, arrays);
  input.row_count = count;
  RETURN_IF_ERROR(ValidateSamples(input.samples));
  return input;
}

}  // namespace mixsense
