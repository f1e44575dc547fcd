#include "proto/json.h"

#include <google/protobuf/util/time_util.h>

#include <nlohmann/json.hpp>

#include "absl/strings/ascii.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"

namespace mixsense {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;
using google::protobuf::util::TimeUtil;
using nlohmann::ordered_json;

ordered_json ArrayToJson(const v1::Array& array) {
  if (const auto vector = VectorFromProto(array, ""); vector.ok()) {
    return std::vector(vector->begin(), vector->end());
  }
  const Eigen::MatrixXd matrix = MatrixFromProto(array, "").value_or(Eigen::MatrixXd());
  ordered_json rows = ordered_json::array();
  for (const auto& row : matrix.rowwise()) rows.push_back(std::vector(row.begin(), row.end()));
  return rows;
}

// `index` is negative for a field that is not repeated.
ordered_json FieldToJson(const Message& message, const FieldDescriptor* field, int index) {
  const google::protobuf::Reflection& fields = *message.GetReflection();
#define MIXSENSE_GET(Type) \
  (index < 0 ? fields.Get##Type(message, field) : fields.GetRepeated##Type(message, field, index))
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_INT32:
      return MIXSENSE_GET(Int32);
    case FieldDescriptor::CPPTYPE_INT64:
      return MIXSENSE_GET(Int64);
    case FieldDescriptor::CPPTYPE_UINT32:
      return MIXSENSE_GET(UInt32);
    case FieldDescriptor::CPPTYPE_UINT64:
      return MIXSENSE_GET(UInt64);
    case FieldDescriptor::CPPTYPE_FLOAT:
      return MIXSENSE_GET(Float);
    case FieldDescriptor::CPPTYPE_DOUBLE:
      return MIXSENSE_GET(Double);
    case FieldDescriptor::CPPTYPE_BOOL:
      return MIXSENSE_GET(Bool);
    case FieldDescriptor::CPPTYPE_STRING:
      return MIXSENSE_GET(String);
    case FieldDescriptor::CPPTYPE_ENUM:
      return Word(*field->enum_type(), MIXSENSE_GET(EnumValue));
    case FieldDescriptor::CPPTYPE_MESSAGE:
      return ToJson(MIXSENSE_GET(Message));
  }
#undef MIXSENSE_GET
  return nullptr;
}

}  // namespace

ordered_json ToJson(const Message& message) {
  if (const auto* array = dynamic_cast<const v1::Array*>(&message)) return ArrayToJson(*array);
  if (const auto* time = dynamic_cast<const google::protobuf::Timestamp*>(&message)) {
    return TimeText(*time);
  }
  if (const auto* span = dynamic_cast<const google::protobuf::Duration*>(&message)) {
    return TimeUtil::ToString(*span);
  }
  const google::protobuf::Reflection& fields = *message.GetReflection();
  ordered_json object = ordered_json::object();
  for (int number = 0; number < message.GetDescriptor()->field_count(); ++number) {
    const FieldDescriptor* field = message.GetDescriptor()->field(number);
    if (field->is_repeated()) {
      ordered_json& list = object[field->name()] = ordered_json::array();
      for (int index = 0; index < fields.FieldSize(message, field); ++index) {
        list.push_back(FieldToJson(message, field, index));
      }
    } else if (fields.HasField(message, field) ||
               !(field->has_presence() || field->enum_type() != nullptr)) {
      object[field->name()] = FieldToJson(message, field, -1);
    } else if (field->message_type() == nullptr) {
      object[field->name()] = nullptr;
    }
  }
  return object;
}

absl::StatusOr<ordered_json> EstimateToJson(const v1::Estimate& estimate,
                                            const v1::Dataset& dataset) {
  ASSIGN_OR_RETURN(const Estimate parsed, FromProto(estimate));
  const Mixture& mixture = parsed.mixture;
  v1::Estimate brief = estimate;
  for (v1::Component& component : *brief.mutable_components()) {
    component.clear_left();
    component.clear_right();
  }
  ordered_json json = ToJson(brief);
  for (size_t k = 0; mixture.shape.is_vector() && k < mixture.components.size(); ++k) {
    const Eigen::MatrixXd matrix = mixture.components[k].Dense();
    json["components"][k]["coefficients"] =
        std::vector(matrix.data(), matrix.data() + matrix.size());
  }
  const auto& names = dataset.feature_names();
  json["feature_names"] = std::vector(names.begin(), names.end());
  json["response_name"] = dataset.response_name();
  return json;
}

std::string JsonText(const ordered_json& json, int indent) {
  return json.dump(indent, ' ', false, ordered_json::error_handler_t::replace) + "\n";
}

std::string JsonText(const Message& message, int indent) {
  return JsonText(ToJson(message), indent);
}

std::string JsonList(const std::vector<const Message*>& messages) {
  ordered_json list = ordered_json::array();
  for (const Message* message : messages) list.push_back(ToJson(*message));
  return JsonText(list);
}

std::string Word(const google::protobuf::EnumDescriptor& type, int value) {
  const google::protobuf::EnumValueDescriptor* known = type.FindValueByNumber(value);
  if (known == nullptr) return std::to_string(value);
  // Every enum starts with PREFIX_UNSPECIFIED.
  const std::string word = known->name().substr(type.value(0)->name().rfind('_') + 1);
  const bool is_state =
      &type == v1::EstimateStatus_descriptor() || &type == v1::JobState_descriptor();
  return is_state ? word : absl::AsciiStrToLower(word);
}

std::string TimeText(const google::protobuf::Timestamp& time) {
  return TimeUtil::ToString(
      TimeUtil::MillisecondsToTimestamp(TimeUtil::TimestampToMilliseconds(time)));
}

}  // namespace mixsense
