#include "server/datasets/settings.h"

#include <google/protobuf/util/field_mask_util.h>

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "core/samples/outer_kind.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/names.h"
#include "server/datasets/limits.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

constexpr std::array<absl::string_view, 12> kMutableFields = {
    "options", "feature_names", "response_name", "window",      "window_age", "refresh",
    "factors", "trials_name",   "offset_name",   "counts_name", "row_column", "col_column"};

// The largest design that the dataset can come to have.
absl::StatusOr<Design> LargestDesign(const v1::Dataset& settings) {
  ASSIGN_OR_RETURN(Design design, StoredDesign(settings));
  if (settings.named()) design.shape = {kMaxEntrySides / 2, kMaxEntrySides / 2};
  return design;
}

absl::Status CheckColumnName(absl::string_view name) {
  return OverLimit("the length of a column's name in bytes", std::ssize(name), kMaxColumnNameBytes);
}

absl::Status CheckDistinct(const google::protobuf::RepeatedPtrField<std::string>& names,
                           absl::string_view what) {
  absl::flat_hash_set<absl::string_view> seen;
  for (const std::string& name : names) {
    RETURN_IF_ERROR(CheckColumnName(name));
    if (!seen.insert(name).second) {
      return absl::InvalidArgumentError(
          absl::StrCat("two ", what, " are named ", Quoted(name), ". Give each its own name."));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckNames(const v1::Dataset& settings, const Design& design) {
  if (!settings.feature_names().empty() && !design.is_dense()) {
    return absl::InvalidArgumentError(absl::StrCat(
        ToString(design.kind), " designs have no features to name. Leave out feature_names."));
  }
  if (!settings.feature_names().empty() && settings.feature_names_size() != design.width()) {
    return absl::InvalidArgumentError(absl::StrCat("there are ", settings.feature_names_size(),
                                                   " feature names, but a ", ToString(design.shape),
                                                   " design has ", design.width(), " entries."));
  }
  for (const std::string& name :
       {settings.response_name(), settings.trials_name(), settings.offset_name(),
        settings.counts_name(), settings.row_column(), settings.col_column()}) {
    RETURN_IF_ERROR(CheckColumnName(name));
  }
  google::protobuf::RepeatedPtrField<std::string> factors;
  for (const v1::Factor& factor : settings.factors()) {
    *factors.Add() = factor.name();
    RETURN_IF_ERROR(CheckDistinct(factor.levels(), "levels of one factor"));
  }
  RETURN_IF_ERROR(CheckDistinct(factors, "factors"));
  RETURN_IF_ERROR(OverLimit("the number of gates", settings.gate_names_size(), kMaxGates));
  RETURN_IF_ERROR(CheckDistinct(settings.gate_names(), "gates"));
  return CheckDistinct(settings.feature_names(), "features");
}

absl::Status CheckSettings(const v1::Dataset& settings) {
  ASSIGN_OR_RETURN(const Design design, LargestDesign(settings));
  RETURN_IF_ERROR(
      IsSparse(design)
          ? OverLimit("the number of rows and columns together",
                      design.shape.rows + design.shape.cols, kMaxEntrySides)
          : OverLimit("the number of entries in a design", design.shape.size(), kMaxDesignEntries));
  RETURN_IF_ERROR(OverLimit("the size of the settings in bytes",
                            static_cast<int64_t>(settings.ByteSizeLong()), kMaxSettingsBytes));
  RETURN_IF_ERROR(CheckNames(settings, design));
  if (settings.window() < 0 || FromProto(settings.window_age()) < absl::ZeroDuration()) {
    return absl::InvalidArgumentError("a window cannot be negative. Give 0 to keep all samples.");
  }
  return CheckedOptions(settings.options(), settings).status();
}

google::protobuf::FieldMask FieldsSetIn(const v1::Dataset& dataset) {
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  v1::Dataset::GetReflection()->ListFields(dataset, &fields);
  google::protobuf::FieldMask mask;
  for (const google::protobuf::FieldDescriptor* field : fields) {
    if (std::count(kMutableFields.begin(), kMutableFields.end(), field->name()) > 0) {
      mask.add_paths(field->name());
    }
  }
  return mask;
}

}  // namespace

absl::StatusOr<Design> StoredDesign(const v1::Dataset& settings) {
  if (!settings.named()) return DesignFromProto(settings.kind(), settings.shape());
  if (settings.kind() == v1::DESIGN_KIND_ENTRY) return Design{DesignKind::kEntry, {}};
  return absl::InvalidArgumentError(
      "only entries have named rows and columns. Give the kind entry, or leave out \"named\".");
}

absl::StatusOr<v1::Dataset> NewSettings(absl::string_view id, const v1::Dataset& request) {
  RETURN_IF_ERROR(ValidateId(id, "dataset"));
  ASSIGN_OR_RETURN(const Design design, StoredDesign(request));
  v1::Dataset settings;
  settings.set_name(DatasetName(id));
  *settings.mutable_shape() = ToProto(design.shape);
  settings.set_kind(ToProto(design.kind));
  settings.set_named(request.named());
  *settings.mutable_gate_names() = request.gate_names();
  *settings.mutable_create_time() = ToProto(absl::Now());
  return ChangedSettings(std::move(settings), request, {});
}

absl::StatusOr<v1::Dataset> ChangedSettings(v1::Dataset settings, const v1::Dataset& changes,
                                            const google::protobuf::FieldMask& mask) {
  using google::protobuf::util::FieldMaskUtil;
  for (const std::string& path : mask.paths()) {
    if (std::count(kMutableFields.begin(), kMutableFields.end(), path) == 0) {
      return absl::InvalidArgumentError(absl::StrCat(
          "the update mask names ", Quoted(path),
          ". These fields can be changed: ", absl::StrJoin(kMutableFields, ", "), "."));
    }
  }
  FieldMaskUtil::MergeOptions replace;
  replace.set_replace_message_fields(true);
  replace.set_replace_repeated_fields(true);
  FieldMaskUtil::MergeMessageTo(changes, mask.paths().empty() ? FieldsSetIn(changes) : mask,
                                replace, &settings);
  if (!settings.has_refresh()) settings.set_refresh(true);
  RETURN_IF_ERROR(CheckSettings(settings));
  return settings;
}

absl::StatusOr<FitOptions> CheckedOptions(const v1::ModelOptions& options,
                                          const v1::Dataset& settings) {
  ASSIGN_OR_RETURN(const Design design, LargestDesign(settings));
  ASSIGN_OR_RETURN(FitOptions checked, FromProto(options));
  checked.feature_names.assign(settings.feature_names().begin(), settings.feature_names().end());
  RETURN_IF_ERROR(ValidateOptions(checked, design));
  for (const int rank : checked.rank) RETURN_IF_ERROR(OverLimit("a rank", rank, kMaxRank));
  return checked;
}

Family FamilyOf(const v1::ModelOptions& options) {
  const absl::StatusOr<FitOptions> known = FromProto(options);
  return known.ok() && known->family ? *known->family : Family::kGaussian;
}

absl::Status CheckResponses(Family family, const Samples& samples, const Selection& stored) {
  const std::optional<ResponseFault> fault = FindResponseFault(family, samples);
  if (!fault) return absl::OkStatus();
  const SampleRange number = stored.NumbersOf({fault->position, fault->position + 1});
  return absl::InvalidArgumentError(absl::StrCat(
      "stored sample ", number.begin, ": ", fault->reason, " A stored sample can be retracted."));
}

absl::Status CheckRequestId(absl::string_view request_id) {
  return OverLimit("the length of request_id in bytes", std::ssize(request_id), kMaxRequestIdBytes);
}

}  // namespace mixsense
