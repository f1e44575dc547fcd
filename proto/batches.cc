#include "proto/batches.h"

#include <algorithm>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/samples/design_arrays.h"
#include "core/status/macros.h"
#include "proto/arrays.h"

namespace mixsense {
namespace {

using google::protobuf::FieldDescriptor;

template <typename T>
v1::ScalarType WireType() {
  return std::is_same_v<T, int64_t> ? v1::SCALAR_TYPE_INT64 : ToProto(kScalarTypeOf<T>);
}

template <typename... Parts>
absl::Status BadBatch(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

template <typename T>
const T* ElementsOf(const v1::Array& array) {
  return reinterpret_cast<const T*>(array.data().data());
}

// Each design array has the field of its name; A's is called "designs".
const FieldDescriptor* FieldOf(const DesignArray& array) {
  return v1::Batch::descriptor()->FindFieldByName(array.name == "A" ? "designs" : array.name);
}

const v1::Array& Sent(const v1::Batch& batch, const DesignArray& array) {
  return static_cast<const v1::Array&>(
      v1::Batch::GetReflection()->GetMessage(batch, FieldOf(array)));
}

template <typename T>
void FillDesignArray(const Samples& samples, const DesignArray& array, v1::Batch* batch) {
  auto* const message =
      static_cast<v1::Array*>(v1::Batch::GetReflection()->MutableMessage(batch, FieldOf(array)));
  std::vector<int64_t> shape = array.sides;
  shape.insert(shape.begin(), samples.count());
  auto* values = reinterpret_cast<T*>(Resize(WireType<T>(), shape, message));
  for (const SampleBlock& block : samples.blocks()) {
    UnpackArray(array, block, samples.design().width(), values);
    values += block.count * array.length;
  }
}

// Leaves the field unset if no block has the values.
template <typename T>
void FillPerSample(const Samples& samples, const T* SampleBlock::*member, T absent,
                   v1::Batch* batch, v1::Array* (v1::Batch::*field)()) {
  const std::vector<SampleBlock>& blocks = samples.blocks();
  if (std::all_of(blocks.begin(), blocks.end(),
                  [&](const SampleBlock& block) { return block.*member == nullptr; })) {
    return;
  }
  auto* values = reinterpret_cast<T*>(Resize(WireType<T>(), {samples.count()}, (batch->*field)()));
  for (const SampleBlock& block : blocks) {
    values = block.*member == nullptr ? std::fill_n(values, block.count, absent)
                                      : std::copy_n(block.*member, block.count, values);
  }
}

absl::Status CheckBatchKind(const v1::Batch& batch, const Design& design) {
  const auto is_sent = [&](const DesignArray& array) {
    return v1::Batch::GetReflection()->HasField(batch, FieldOf(array));
  };
  const std::vector<DesignArray> wanted = ArraysOf(design);
  const auto advice = [&] {
    const auto quote = [](std::string* out, const DesignArray& array) {
      absl::StrAppend(out, "\"", FieldOf(array)->name(), "\"");
    };
    return absl::StrCat("Send at least one sample, in ", absl::StrJoin(wanted, " and ", quote),
                        ".");
  };
  for (const DesignKind kind : kDesignKinds) {
    const std::vector<DesignArray> arrays = ArraysOf({kind, design.shape});
    if (kind != design.kind && std::any_of(arrays.begin(), arrays.end(), is_sent)) {
      return BadBatch("the dataset holds ", ToString(design.kind), " designs, but this batch has ",
                      ToString(kind), " designs. ", advice());
    }
  }
  const auto missing = std::find_if_not(wanted.begin(), wanted.end(), is_sent);
  if (missing == wanted.end()) return absl::OkStatus();
  return BadBatch("the batch has no ", FieldOf(*missing)->name(), ". ", advice());
}

// `first` is the batch's first design array, which the others must agree with.
absl::Status CheckDesignArray(const v1::Array& sent, const v1::Array& first,
                              const DesignArray& array, const Design& design) {
  const std::string& field = FieldOf(array)->name();
  RETURN_IF_ERROR(CheckArray(sent, field));
  if (array.is_index != (sent.type() == v1::SCALAR_TYPE_INT64) || sent.type() != first.type()) {
    return BadBatch("\"", field, "\" has the wrong type. Send ",
                    array.is_index
                        ? "int64."
                        : "all designs in one type: float32, float64, uint8, int8 or float16.");
  }
  const std::vector<int64_t> sides(sent.shape().begin() + 1, sent.shape().end());
  if ((sides == array.sides || sides == std::vector{array.length}) &&
      sent.shape(0) == first.shape(0)) {
    return absl::OkStatus();
  }
  if (design.is_dense() && !sides.empty()) {
    return BadBatch("the dataset holds ", ToString(design.shape), " designs, but this batch is ",
                    ToString(Shape{sides[0], sides.size() > 1 ? sides[1] : 1}), ".");
  }
  return BadBatch("\"", field, "\" has the shape ", ShapeText(sent), ". Send ",
                  &sent == &first ? "N" : absl::StrCat(first.shape(0)), " x ",
                  absl::StrJoin(array.sides, " x "), ".");
}

// Copies arrays of the type T into records, which `owner` then keeps alive too.
template <typename T, typename Scalar>
void PackRecords(const v1::Batch& batch, const Design& design, SampleBlock& block,
                 std::shared_ptr<const void>& owner) {
  const auto kept = std::make_shared<std::pair<std::vector<Scalar>, std::shared_ptr<const void>>>(
      std::vector<Scalar>(block.count * design.width()), owner);
  for (const DesignArray& array : ArraysOf(design)) {
    PackArray(array, ElementsOf<T>(Sent(batch, array)), block.count, design.width(),
              kept->first.data());
  }
  block.type = kScalarTypeOf<Scalar>;
  block.designs = kept->first.data();
  owner = kept;
}

// Any index within a shape is exact as a float32. Others must reach the error message unrounded.
bool IndicesFitFloats(const v1::Array& index) {
  const auto* const values = ElementsOf<int64_t>(index);
  return std::all_of(values, values + index.data().size() / sizeof(int64_t),
                     [](uint64_t value) { return value < uint64_t{1} << 24; });
}

template <typename T>
absl::Status ViewPerSample(const v1::Array& array, int64_t count, absl::string_view field,
                           const T*& values) {
  RETURN_IF_ERROR(CheckArray(array, WireType<T>(), 1, field));
  if (array.shape(0) != count) {
    return BadBatch("the batch has ", count, " designs but ", array.shape(0), " ", field,
                    ". Send one for each design.");
  }
  values = ElementsOf<T>(array);
  return absl::OkStatus();
}

absl::Status ViewOptionalArrays(const v1::Batch& batch, SampleBlock& block) {
  const auto view = [&](bool sent, const v1::Array& array, absl::string_view field, auto*& values) {
    return sent ? ViewPerSample(array, block.count, field, values) : absl::OkStatus();
  };
  RETURN_IF_ERROR(view(batch.has_responses(), batch.responses(), "responses", block.responses));
  RETURN_IF_ERROR(view(batch.has_weights(), batch.weights(), "weights", block.weights));
  RETURN_IF_ERROR(view(batch.has_groups(), batch.groups(), "groups", block.groups));
  RETURN_IF_ERROR(view(batch.has_trials(), batch.trials(), "trials", block.trials));
  RETURN_IF_ERROR(view(batch.has_offsets(), batch.offsets(), "offsets", block.offsets));
  RETURN_IF_ERROR(view(batch.has_counts(), batch.counts(), "counts", block.counts));
  if (!batch.has_gates()) return absl::OkStatus();
  RETURN_IF_ERROR(CheckArray(batch.gates(), v1::SCALAR_TYPE_FLOAT64, 2, "gates"));
  if (batch.gates().shape(0) != block.count) {
    return BadBatch("the batch has ", block.count, " designs but ", batch.gates().shape(0),
                    " rows of gates. Send one for each design.");
  }
  block.gate_count = batch.gates().shape(1);
  if (block.gate_count > 0) block.gates = ElementsOf<double>(batch.gates());
  return absl::OkStatus();
}

}  // namespace

void ToProtoWithoutDesigns(const Samples& samples, v1::Batch* batch) {
  batch->Clear();
  if (samples.has_responses()) {
    FillPerSample(samples, &SampleBlock::responses, 0.0, batch, &v1::Batch::mutable_responses);
  }
  FillPerSample(samples, &SampleBlock::weights, 1.0, batch, &v1::Batch::mutable_weights);
  FillPerSample(samples, &SampleBlock::groups, kNoGroup, batch, &v1::Batch::mutable_groups);
  FillPerSample(samples, &SampleBlock::trials, 1.0, batch, &v1::Batch::mutable_trials);
  FillPerSample(samples, &SampleBlock::offsets, 0.0, batch, &v1::Batch::mutable_offsets);
  FillPerSample(samples, &SampleBlock::counts, 1.0, batch, &v1::Batch::mutable_counts);
  if (samples.gate_count() == 0) return;
  auto* gates = reinterpret_cast<double*>(Resize(
      v1::SCALAR_TYPE_FLOAT64, {samples.count(), samples.gate_count()}, batch->mutable_gates()));
  for (const SampleBlock& block : samples.blocks()) {
    gates = std::copy_n(block.gates, block.count * block.gate_count, gates);
  }
}

void NameEntries(absl::Span<const std::string> rows, absl::Span<const std::string> cols,
                 v1::Batch* batch) {
  const int64_t count = batch->index().shape(0);
  auto* const index = reinterpret_cast<int64_t*>(batch->mutable_index()->mutable_data()->data());
  for (const int side : {0, 1}) {
    std::vector<int64_t> used(count);
    for (int64_t i = 0; i < count; ++i) used[i] = index[2 * i + side];
    std::sort(used.begin(), used.end());
    used.erase(std::unique(used.begin(), used.end()), used.end());
    auto& names = side == 0 ? *batch->mutable_row_names() : *batch->mutable_col_names();
    names.Clear();
    for (const int64_t line : used) *names.Add() = (side == 0 ? rows : cols).at(line);
    for (int64_t i = 0; i < count; ++i) {
      int64_t& line = index[2 * i + side];
      line = std::lower_bound(used.begin(), used.end(), line) - used.begin();
    }
  }
}

void ToProto(const Samples& samples, v1::Batch* batch) {
  ToProtoWithoutDesigns(samples, batch);
  for (const DesignArray& array : ArraysOf(samples.design())) {
    if (array.is_index) {
      FillDesignArray<int64_t>(samples, array, batch);
    } else {
      WithScalar(samples.type(), [&]<typename T>(T) { FillDesignArray<T>(samples, array, batch); });
    }
  }
}

absl::StatusOr<Samples> ViewBatch(const v1::Batch& batch, const Design& design,
                                  std::shared_ptr<const void> owner) {
  RETURN_IF_ERROR(CheckBatchKind(batch, design));
  const std::vector<DesignArray> arrays = ArraysOf(design);
  const v1::Array& first = Sent(batch, arrays[0]);
  for (const DesignArray& array : arrays) {
    RETURN_IF_ERROR(CheckDesignArray(Sent(batch, array), first, array, design));
  }
  SampleBlock block{.count = first.shape(0),
                    .type = FromProto(first.type()).value_or(ScalarType::kFloat64),
                    .designs = first.data().data()};
  if (block.count == 0) return BadBatch("the batch has no samples. Send at least one.");
  RETURN_IF_ERROR(ViewOptionalArrays(batch, block));
  if (arrays[0].is_index) {
    (IndicesFitFloats(first) ? PackRecords<int64_t, float>
                             : PackRecords<int64_t, double>)(batch, design, block, owner);
  } else if (arrays.size() > 1) {
    WithScalar(block.type, [&]<typename T>(T) { PackRecords<T, T>(batch, design, block, owner); });
  }
  const bool named = arrays[0].is_index && !batch.row_names().empty();
  const Shape shape = named ? Shape{batch.row_names_size(), batch.col_names_size()} : design.shape;
  return Samples({design.kind, shape}, {block}, std::move(owner));
}

}  // namespace mixsense
