// Messages as JSON. Keys are the protos' field names, so each concept has one name. Unlike in
// protobuf's own mapping, counts are numbers, arrays are nested lists, and an enum's value is the
// word that the flags use.
#ifndef PROTO_JSON_H_
#define PROTO_JSON_H_

#include <array>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "mixsense/v1/dataset.pb.h"
#include "mixsense/v1/estimate.pb.h"

namespace mixsense {

// The fields of a Dataset that estimate.json repeats.
inline constexpr std::array kColumnKeys = {
    "feature_names", "response_name", "kind",  "factors",    "gate_names", "trials_name",
    "offset_name",   "counts_name",   "named", "row_column", "col_column"};

// A number that is not known is null; a message that is not set is left out.
nlohmann::ordered_json ToJson(const google::protobuf::Message& message);

// The inverse, for messages without a Duration or an array of several axes. Keys that the message
// does not have are passed over. InvalidArgument, naming the key, for a value of the wrong kind.
absl::Status FromJson(const nlohmann::ordered_json& json, google::protobuf::Message& message);

// What estimate.json holds: nothing that grows with the rows and columns of a matrix, but the
// coefficients of a vector design, and the names of the dataset's columns. The estimate needs its
// factors.
absl::StatusOr<nlohmann::ordered_json> EstimateToJson(const v1::Estimate& estimate,
                                                      const v1::Dataset& dataset);

// With a final line end. An indent of -1 gives one line.
std::string JsonText(const nlohmann::ordered_json& json, int indent = 2);
std::string JsonText(const google::protobuf::Message& message, int indent = 2);
std::string JsonList(const std::vector<const google::protobuf::Message*>& messages);

template <typename Message>
std::string JsonList(const std::vector<Message>& messages) {
  std::vector<const google::protobuf::Message*> pointers(messages.size());
  for (size_t i = 0; i < messages.size(); ++i) pointers[i] = &messages[i];
  return JsonList(pointers);
}

// An enum's value as a word: "CONVERGED", "RUNNING", "auto".
std::string Word(const google::protobuf::EnumDescriptor& type, int value);

// RFC 3339, in UTC.
std::string TimeText(const google::protobuf::Timestamp& time);

}  // namespace mixsense

#endif  // PROTO_JSON_H_
