#include "client/formats/array_designs.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "core/samples/design_arrays.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Each thread holds this much of the input twice while it copies.
constexpr int64_t kJoinedBytes = 16 << 20;

absl::Status WrongAxes(const std::string& file, const NpyArray& array, const char* wanted) {
  return absl::InvalidArgumentError(
      absl::StrCat(file, " has the shape ", TupleText(array.shape), ". It must be ", wanted, "."));
}

absl::Status AgainstShapeFlag(const char* holder, Shape stored, Shape given) {
  return absl::InvalidArgumentError(absl::StrCat(
      holder, " ", ToString(stored), " designs, but --shape is ", ToString(given), "."));
}

absl::StatusOr<Shape> DenseShape(const NpyArray& designs, const InputOptions& options) {
  const std::vector<int64_t>& sides = designs.shape;
  if (sides.empty() || sides.size() > 3)
    return WrongAxes("A.npy", designs, "N x n1 x n2, or N x p");
  const Shape stored{sides.size() > 1 ? sides[1] : 1, sides.size() > 2 ? sides[2] : 1};
  RETURN_IF_ERROR(At("A.npy", ValidateShape(stored)));
  // Flat designs may be folded; a matrix of another shape is a mistake.
  const auto suits = [&](Shape shape) {
    return shape == stored || (sides.size() < 3 && shape.size() == stored.size());
  };
  if (options.shape && !suits(*options.shape)) {
    return AgainstShapeFlag("A.npy holds", stored, *options.shape);
  }
  if (options.shape) return *options.shape;
  return options.expected_shape && suits(*options.expected_shape) ? *options.expected_shape
                                                                  : stored;
}

absl::StatusOr<Shape> RankOneShape(const NpyArray& u, const NpyArray& v,
                                   const InputOptions& options) {
  if (u.shape.size() != 2) return WrongAxes("u.npy", u, "N x n1");
  if (v.shape.size() != 2) return WrongAxes("v.npy", v, "N x n2");
  if (u.shape[0] != v.shape[0]) {
    return absl::InvalidArgumentError(
        absl::StrCat("u.npy holds ", Counted(u.shape[0], "sample"), ", but v.npy holds ",
                     Counted(v.shape[0], "sample"), ". Each needs one row for each sample."));
  }
  const Shape stored{u.shape[1], v.shape[1]};
  if (options.shape.value_or(stored) == stored) return stored;
  return AgainstShapeFlag("u.npy and v.npy hold", stored, *options.shape);
}

absl::StatusOr<Shape> EntryShape(const NpyArray& index, const InputOptions& options) {
  if (index.shape.size() != 2 || index.shape[1] != 2) {
    return WrongAxes("index.npy", index, "N x 2: each sample's row and column");
  }
  return ShapeOfEntries(
      {.count = index.shape[0], .type = index.type, .designs = index.data.view.data()}, options);
}

absl::StatusOr<Shape> ShapeOfArrays(DesignKind kind, const std::vector<NpyArray>& arrays,
                                    const InputOptions& options) {
  if (kind == DesignKind::kDense) return DenseShape(arrays[0], options);
  if (kind == DesignKind::kEntry) return EntryShape(arrays[0], options);
  return RankOneShape(arrays[0], arrays[1], options);
}

template <typename Scalar>
void JoinSamples(const Design& design, const std::vector<NpyArray>& arrays, int64_t begin,
                 int64_t end, Scalar* records) {
  const std::vector<DesignArray> layout = ArraysOf(design);
  for (size_t part = 0; part < arrays.size(); ++part) {
    const int64_t bytes_each = layout[part].length * SizeOf(arrays[part].type);
    const std::string_view bytes =
        arrays[part].data.view.substr(begin * bytes_each, (end - begin) * bytes_each);
    Populate(bytes);
    WithDesigns({.type = arrays[part].type, .designs = bytes.data()}, [&](const auto* values) {
      PackArray(layout[part], values, end - begin, design.width(),
                records + begin * design.width());
    });
    Discard(bytes);
  }
}

absl::Status Join(const std::vector<NpyArray>& arrays, SampleRange share, Records& records) {
  const int64_t bytes_each = records.design.width() * SizeOf(records.type);
  const absl::StatusOr<std::shared_ptr<char>> memory =
      Allocate(records.count * bytes_each, share.count() * bytes_each);
  if (!memory.ok()) {
    return absl::ResourceExhaustedError(
        absl::StrCat("needs ", share.count() * bytes_each, " bytes of memory, more than there is. ",
                     "Ingest it in parts to a server, which reads samples from its disk."));
  }
  const int64_t step = std::max<int64_t>(kJoinedBytes / bytes_each, 1);
  ParallelFor((share.count() + step - 1) / step, [&](int64_t task) {
    const int64_t begin = share.begin + task * step;
    const int64_t end = std::min(begin + step, share.end);
    WithScalar(records.type, [&]<typename T>(T) {
      JoinSamples(records.design, arrays, begin, end, reinterpret_cast<T*>(memory->get()));
    });
  });
  records.data = {{memory->get(), static_cast<size_t>(records.count * bytes_each)}, *memory};
  return absl::OkStatus();
}

}  // namespace

std::vector<std::string> DesignFiles(DesignKind kind) {
  std::vector<std::string> files;
  for (const DesignArray& array : ArraysOf({kind, {}})) files.push_back(array.name + ".npy");
  return files;
}

absl::StatusOr<Records> JoinDesignArrays(DesignKind kind, std::vector<NpyArray> arrays,
                                         const InputOptions& options) {
  if (!arrays[0].shape.empty() && arrays[0].shape[0] == 0) {
    return absl::InvalidArgumentError(DesignFiles(kind)[0] + " holds no samples.");
  }
  ASSIGN_OR_RETURN(const Shape shape, ShapeOfArrays(kind, arrays, options));
  Records records{{kind, shape}, arrays[0].shape[0], arrays[0].type, {}};
  RETURN_IF_ERROR(ValidateDesign(records.design));
  for (const NpyArray& array : arrays) records.type = CommonType(records.type, array.type);
  const SampleRange share =
      options.team == nullptr ? SampleRange{0, records.count} : options.team->Share(records.count);
  if (arrays.size() > 1) {
    RETURN_IF_ERROR(Join(arrays, share, records));
  } else {
    records.data = std::move(arrays[0].data);
    const int64_t bytes_each = records.design.width() * SizeOf(records.type);
    Populate(records.data.view.substr(share.begin * bytes_each, share.count() * bytes_each));
  }
  return records;
}

}  // namespace mixsense
