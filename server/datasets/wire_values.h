// Times and sample ranges as messages, and back.
#ifndef SERVER_DATASETS_WIRE_VALUES_H_
#define SERVER_DATASETS_WIRE_VALUES_H_

#include <google/protobuf/duration.pb.h>
#include <google/protobuf/timestamp.pb.h>

#include "absl/time/time.h"
#include "core/samples/sample_range.h"
#include "mixsense/v1/samples.pb.h"

namespace mixsense {

inline v1::SampleRange ToProto(SampleRange range) {
  v1::SampleRange message;
  message.set_begin(range.begin);
  message.set_end(range.end);
  return message;
}

inline SampleRange FromProto(const v1::SampleRange& range) { return {range.begin(), range.end()}; }

inline google::protobuf::Duration ToProto(absl::Duration duration) {
  google::protobuf::Duration message;
  message.set_seconds(absl::IDivDuration(duration, absl::Seconds(1), &duration));
  message.set_nanos(absl::ToInt64Nanoseconds(duration));
  return message;
}

inline absl::Duration FromProto(const google::protobuf::Duration& duration) {
  return absl::Seconds(duration.seconds()) + absl::Nanoseconds(duration.nanos());
}

inline google::protobuf::Timestamp ToProto(absl::Time time) {
  const timespec parts = absl::ToTimespec(time);
  google::protobuf::Timestamp message;
  message.set_seconds(parts.tv_sec);
  message.set_nanos(parts.tv_nsec);
  return message;
}

}  // namespace mixsense

#endif  // SERVER_DATASETS_WIRE_VALUES_H_
