#include "client/formats/array_input.h"

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/array_designs.h"
#include "client/formats/columns_file.h"
#include "client/formats/matrix_input.h"
#include "client/formats/messages.h"
#include "client/formats/names.h"
#include "client/formats/npy.h"
#include "core/samples/design_arrays.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

using ReadMember = absl::FunctionRef<absl::StatusOr<Bytes>(const std::string&)>;

struct SampleArrays {
  Records designs;
  NpyArray responses;
  NpyArray weights;
  Labels groups;
  NpyArray trials;
  NpyArray offsets;
  NpyArray counts;
  NpyArray gates;
};

bool Holds(const std::vector<std::string>& names, const std::string& name) {
  return std::count(names.begin(), names.end(), name) > 0;
}

absl::Status Lacks(const std::vector<std::string>& names, const std::string& name) {
  return absl::InvalidArgumentError(
      absl::StrCat("has no ", name, ". It holds ", names.empty() ? "nothing" : QuotedList(names),
                   "; save the designs as A, as u and v, or as index, and the responses as y. For "
                   "one matrix with NaN for its holes, give --matrix."));
}

absl::StatusOr<DesignKind> KindOfFiles(const std::vector<std::string>& names) {
  std::optional<DesignKind> found;
  std::string first;
  for (const DesignKind kind : kDesignKinds) {
    const std::vector<std::string> files = DesignFiles(kind);
    const auto held = std::find_first_of(files.begin(), files.end(), names.begin(), names.end());
    if (held == files.end()) continue;
    if (found) {
      return absl::InvalidArgumentError(absl::StrCat("has both ", first, " (", ToString(*found),
                                                     " designs) and ", *held, " (", ToString(kind),
                                                     " designs). Keep the arrays of one kind."));
    }
    found = kind;
    first = *held;
  }
  for (const std::string& file : DesignFiles(found.value_or(DesignKind::kDense))) {
    if (!Holds(names, file)) return Lacks(names, file);
  }
  return found.value_or(DesignKind::kDense);
}

template <typename Parse>
auto ReadWith(ReadMember read, const std::string& name, Parse parse) -> decltype(parse(Bytes())) {
  const absl::StatusOr<Bytes> bytes = read(name);
  RETURN_IF_ERROR(At(name, bytes.status()));
  auto array = parse(*bytes);
  RETURN_IF_ERROR(At(name, array.status()));
  return array;
}

// Reads the file, if it is there, as an array with one value for each design.
template <typename Parse, typename Values>
absl::Status ReadPerSample(const std::vector<std::string>& names, ReadMember read,
                           const std::string& name, const Records& designs, Parse parse,
                           Values& values) {
  if (!Holds(names, name)) return absl::OkStatus();
  ASSIGN_OR_RETURN(values, ReadWith(read, name, parse));
  const int64_t count = designs.count;
  if (values.shape == std::vector{count} || values.shape == std::vector<int64_t>{count, 1}) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat(
      DesignFiles(designs.design.kind)[0], " holds ", Counted(count, "sample"), ", but ", name,
      " has the shape ", TupleText(values.shape), ". It needs one number for each sample."));
}

absl::StatusOr<NpyArray> ParseDoubles(const Bytes& file) {
  return ParseNpy(file, Widening::kFloat64);
}

absl::Status CheckNoColumnFlags(const InputOptions& options) {
  if (options.features.empty() && options.gate.empty() && options.factors.empty() &&
      (options.weights + options.group + options.trials + options.offset + options.counts +
       options.row + options.col)
          .empty() &&
      (!options.needs_response || options.response.empty() || options.response == "y")) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      "holds arrays, but flags such as --response and --features name the columns of a table. "
      "Leave them out: y.npy, weights.npy, groups.npy, trials.npy, offsets.npy, counts.npy and "
      "gates.npy are used.");
}

absl::StatusOr<Input> ReadOnlyArray(std::vector<std::string> names, ReadMember read,
                                    const InputOptions& options) {
  std::erase_if(names, [](const std::string& name) { return !name.ends_with(".npy"); });
  if (names.size() != 1) {
    return absl::InvalidArgumentError(absl::StrCat("holds ", Counted(std::ssize(names), "array"),
                                                   ", but --matrix takes one. Save it alone."));
  }
  ASSIGN_OR_RETURN(const NpyArray array, ReadWith(read, names[0], ParseDoubles));
  return ReadMatrix(array, options);
}

absl::Status ReadGates(ReadMember read, int64_t count, const InputOptions& options, NpyArray& gates,
                       std::vector<std::string>& names) {
  ASSIGN_OR_RETURN(gates, ReadWith(read, "gates.npy", ParseDoubles));
  if (gates.shape.size() == 1) gates.shape.push_back(1);
  if (gates.shape.size() != 2 || gates.shape[0] != count || gates.shape[1] == 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("gates.npy has the shape ", TupleText(gates.shape),
                     ". It needs a row for each of the ", Counted(count, "sample"), "."));
  }
  names = options.expected_columns.gate_names;
  if (std::ssize(names) == gates.shape[1]) return absl::OkStatus();
  names.clear();
  while (std::ssize(names) < gates.shape[1])
    names.push_back(absl::StrCat("gate", names.size() + 1));
  return absl::OkStatus();
}

// Makes the indices count in lists that start with the expected names.
void PlaceNames(const InputOptions& options, Input& input) {
  std::array<std::vector<int32_t>, 2> positions;
  for (const int side : {0, 1}) {
    std::vector<std::string>& own = side == 0 ? input.row_names : input.col_names;
    Dictionary all(side == 0 ? options.expected_row_names : options.expected_col_names);
    for (const std::string& name : own) positions[side].push_back(all.Code(name));
    own = all.texts();
  }
  std::vector<double> indices(2 * input.samples.count());
  WithFloats(input.samples.blocks()[0], [&](const auto* records) {
    for (size_t i = 0; i < indices.size(); ++i) {
      indices[i] = positions[i % 2][static_cast<size_t>(records[i])];
    }
  });
  input.samples =
      input.samples.WithDesigns({DesignKind::kEntry, ShapeOfNames(input)}, std::move(indices));
}

absl::StatusOr<Input> ReadSamples(DesignKind kind, const std::vector<std::string>& names,
                                  ReadMember read, const InputOptions& options) {
  const bool narrow = options.narrow && kind != DesignKind::kEntry;
  const auto as_stored = [&](const Bytes& file) {
    return ParseNpy(file, narrow ? Widening::kNone : Widening::kAsStored, options.team);
  };
  std::vector<NpyArray> parts;
  for (const std::string& name : DesignFiles(kind)) {
    ASSIGN_OR_RETURN(parts.emplace_back(), ReadWith(read, name, as_stored));
  }
  const auto arrays = std::make_shared<SampleArrays>();
  ASSIGN_OR_RETURN(arrays->designs, JoinDesignArrays(kind, std::move(parts), options));
  const Records& designs = arrays->designs;
  for (const auto& [name, array] :
       {std::pair("y.npy", &arrays->responses), std::pair("weights.npy", &arrays->weights),
        std::pair("trials.npy", &arrays->trials), std::pair("offsets.npy", &arrays->offsets),
        std::pair("counts.npy", &arrays->counts)}) {
    RETURN_IF_ERROR(ReadPerSample(names, read, name, designs, ParseDoubles, *array));
  }
  RETURN_IF_ERROR(ReadPerSample(names, read, "groups.npy", designs, ParseLabels, arrays->groups));
  Input input;
  if (Holds(names, "gates.npy")) {
    RETURN_IF_ERROR(
        ReadGates(read, designs.count, options, arrays->gates, input.columns.gate_names));
  }
  const std::vector<int64_t>& groups = arrays->groups.values;
  const SampleBlock block{.count = designs.count,
                          .type = designs.type,
                          .designs = designs.data.view.data(),
                          .responses = arrays->responses.doubles(),
                          .weights = arrays->weights.doubles(),
                          .groups = groups.empty() ? nullptr : groups.data(),
                          .trials = arrays->trials.doubles(),
                          .offsets = arrays->offsets.doubles(),
                          .counts = arrays->counts.doubles(),
                          .gates = arrays->gates.doubles(),
                          .gate_count = std::ssize(input.columns.gate_names)};
  input.samples = Samples(designs.design, {block}, arrays);
  input.row_count = designs.count;
  if (options.team == nullptr) RETURN_IF_ERROR(ValidateSamples(input.samples));
  return input;
}

absl::StatusOr<Input> ReadNamedEntries(const std::vector<std::string>& names, ReadMember read,
                                       const InputOptions& options) {
  ASSIGN_OR_RETURN(std::vector<std::string> rows, ReadWith(read, "row_names.npy", ParseNameArray));
  ASSIGN_OR_RETURN(std::vector<std::string> cols, ReadWith(read, "col_names.npy", ParseNameArray));
  InputOptions within_names;
  within_names.shape =
      Shape{std::max<int64_t>(std::ssize(rows), 2), std::max<int64_t>(std::ssize(cols), 2)};
  within_names.expected_columns = options.expected_columns;
  ASSIGN_OR_RETURN(Input input, ReadSamples(DesignKind::kEntry, names, read, within_names));
  const Shape named{std::ssize(rows), std::ssize(cols)};
  if (named != input.samples.shape()) {
    RETURN_IF_ERROR(ValidateSamples(input.samples.Reshaped(named)));
  }
  input.row_names = std::move(rows);
  input.col_names = std::move(cols);
  input.columns.named = true;
  PlaceNames(options, input);
  return input;
}

}  // namespace

absl::StatusOr<Input> ReadArrays(const std::vector<std::string>& names, ReadMember read,
                                 const InputOptions& options) {
  if (options.matrix) return ReadOnlyArray(names, read, options);
  ASSIGN_OR_RETURN(const DesignKind kind, KindOfFiles(names));
  RETURN_IF_ERROR(CheckKind(kind, options));
  if (options.needs_response && !Holds(names, "y.npy")) return Lacks(names, "y.npy");
  RETURN_IF_ERROR(CheckNoColumnFlags(options));
  if (!options.expected_columns.offset_name.empty() && !Holds(names, "offsets.npy")) {
    return absl::InvalidArgumentError("has no offsets.npy, but the model has an offset. Add it.");
  }
  const bool named = kind == DesignKind::kEntry && Holds(names, "row_names.npy") &&
                     (options.expected_columns.named || !options.expected_shape);
  ASSIGN_OR_RETURN(Input input, named ? ReadNamedEntries(names, read, options)
                                      : ReadSamples(kind, names, read, options));
  if (Holds(names, kColumnsFile)) {
    ASSIGN_OR_RETURN(const Bytes text, read(kColumnsFile));
    RETURN_IF_ERROR(At(kColumnsFile, ParseColumns(text.view, input)));
  }
  return input;
}

}  // namespace mixsense
