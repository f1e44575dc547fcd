#include "client/formats/array_input.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/array_designs.h"
#include "client/formats/messages.h"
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
};

bool Holds(const std::vector<std::string>& names, const std::string& name) {
  return std::count(names.begin(), names.end(), name) > 0;
}

absl::Status Lacks(const std::vector<std::string>& names, const std::string& name) {
  return absl::InvalidArgumentError(
      absl::StrCat("has no ", name, ". It holds ", names.empty() ? "nothing" : QuotedList(names),
                   "; save the designs as A, as u and v, or as index, and the responses as y."));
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

}  // namespace

absl::StatusOr<Input> ReadArrays(const std::vector<std::string>& names, ReadMember read,
                                 const InputOptions& options) {
  ASSIGN_OR_RETURN(const DesignKind kind, KindOfFiles(names));
  RETURN_IF_ERROR(CheckKind(kind, options));
  if (options.needs_response && !Holds(names, "y.npy")) return Lacks(names, "y.npy");
  if (!options.features.empty() || !options.weights.empty() || !options.group.empty() ||
      (options.needs_response && !options.response.empty() && options.response != "y")) {
    return absl::InvalidArgumentError(
        "holds arrays, but --response, --features, --weights and --group name the columns of a "
        "table. Leave them out: y.npy, weights.npy and groups.npy are used.");
  }

  const auto as_stored = [&](const Bytes& file) {
    return ParseNpy(file, Widening::kAsStored, options.team);
  };
  const auto as_doubles = [](const Bytes& file) { return ParseNpy(file, Widening::kFloat64); };
  std::vector<NpyArray> parts;
  for (const std::string& name : DesignFiles(kind)) {
    ASSIGN_OR_RETURN(parts.emplace_back(), ReadWith(read, name, as_stored));
  }
  const auto arrays = std::make_shared<SampleArrays>();
  ASSIGN_OR_RETURN(arrays->designs, JoinDesignArrays(kind, std::move(parts), options));
  const Records& designs = arrays->designs;
  RETURN_IF_ERROR(ReadPerSample(names, read, "y.npy", designs, as_doubles, arrays->responses));
  RETURN_IF_ERROR(ReadPerSample(names, read, "weights.npy", designs, as_doubles, arrays->weights));
  RETURN_IF_ERROR(ReadPerSample(names, read, "groups.npy", designs, ParseLabels, arrays->groups));
  const std::vector<int64_t>& groups = arrays->groups.values;
  const SampleBlock block{.count = designs.count,
                          .type = designs.type,
                          .designs = designs.data.view.data(),
                          .responses = arrays->responses.doubles(),
                          .weights = arrays->weights.doubles(),
                          .groups = groups.empty() ? nullptr : groups.data()};
  Input input;
  input.samples = Samples(designs.design, {block}, arrays);
  input.row_count = designs.count;
  if (options.team == nullptr) RETURN_IF_ERROR(ValidateSamples(input.samples));
  return input;
}

}  // namespace mixsense
