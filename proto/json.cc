#include "proto/json.h"

#include <google/protobuf/util/time_util.h>

#include <algorithm>
#include <cmath>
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

// JSON has null for a number that is not finite.
double NumberIn(const ordered_json& json) {
  return json.is_null() ? std::nan("") : json.get<double>();
}

bool IsNumberList(const ordered_json& json) {
  return json.is_array() && std::all_of(json.begin(), json.end(), [](const ordered_json& item) {
           return item.is_number() || item.is_null();
         });
}

// False if the value does not suit the field.
bool SetField(const ordered_json& value, const FieldDescriptor* field, Message& message) {
  const google::protobuf::Reflection& fields = *message.GetReflection();
#define MIXSENSE_SET(Type, suits, converted)                             \
  if (!(suits)) return false;                                            \
  field->is_repeated() ? fields.Add##Type(&message, field, (converted))  \
                       : fields.Set##Type(&message, field, (converted)); \
  return true
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_INT32:
      MIXSENSE_SET(Int32, value.is_number_integer(), value.get<int32_t>());
    case FieldDescriptor::CPPTYPE_INT64:
      MIXSENSE_SET(Int64, value.is_number_integer(), value.get<int64_t>());
    case FieldDescriptor::CPPTYPE_DOUBLE:
      MIXSENSE_SET(Double, value.is_number() || value.is_null(), NumberIn(value));
    case FieldDescriptor::CPPTYPE_BOOL:
      MIXSENSE_SET(Bool, value.is_boolean(), value.get<bool>());
    case FieldDescriptor::CPPTYPE_STRING:
      MIXSENSE_SET(String, value.is_string(), value.get<std::string>());
    case FieldDescriptor::CPPTYPE_ENUM:
      for (int i = 0; i < field->enum_type()->value_count(); ++i) {
        const int number = field->enum_type()->value(i)->number();
        if (value != Word(*field->enum_type(), number)) continue;
        MIXSENSE_SET(EnumValue, true, number);
      }
      return false;
    case FieldDescriptor::CPPTYPE_MESSAGE:
      return FromJson(value, field->is_repeated() ? *fields.AddMessage(&message, field)
                                                  : *fields.MutableMessage(&message, field))
          .ok();
    default:
      return false;
  }
#undef MIXSENSE_SET
}

}  // namespace

absl::Status FromJson(const ordered_json& json, Message& message) {
  if (auto* array = dynamic_cast<v1::Array*>(&message); array != nullptr && IsNumberList(json)) {
    Eigen::VectorXd values(json.size());
    std::transform(json.begin(), json.end(), values.begin(), NumberIn);
    *array = VectorToProto(values);
    return absl::OkStatus();
  }
  auto* time = dynamic_cast<google::protobuf::Timestamp*>(&message);
  if (time != nullptr && json.is_string() && TimeUtil::FromString(json.get<std::string>(), time)) {
    return absl::OkStatus();
  }
  if (!json.is_object()) return absl::InvalidArgumentError("it is no JSON object");
  for (auto item = json.begin(); item != json.end(); ++item) {
    const FieldDescriptor* field = message.GetDescriptor()->FindFieldByName(item.key());
    if (field == nullptr || item->is_null()) continue;
    const auto set = [&](const ordered_json& value) { return SetField(value, field, message); };
    if (field->is_repeated() ? item->is_array() && std::all_of(item->begin(), item->end(), set)
                             : set(*item)) {
      continue;
    }
    return absl::InvalidArgumentError("\"" + item.key() + "\" has a wrong value");
  }
  return absl::OkStatus();
}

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
    component.clear_row_variances();
    component.clear_col_variances();
    component.clear_covariance();
  }
  brief.clear_row_counts();
  brief.clear_col_counts();
  brief.clear_row_names();
  brief.clear_col_names();
  ordered_json json = ToJson(brief);
  json.erase("row_names");
  json.erase("col_names");
  for (size_t k = 0; mixture.shape.is_vector() && k < mixture.components.size(); ++k) {
    const Eigen::MatrixXd matrix = mixture.components[k].Dense();
    json["components"][k]["coefficients"] =
        std::vector(matrix.data(), matrix.data() + matrix.size());
  }
  const ordered_json settings = ToJson(dataset);
  for (const char* key : kColumnKeys) json[key] = settings.at(key);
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
