// An estimate as text for people.
#ifndef CLIENT_MODEL_SUMMARY_H_
#define CLIENT_MODEL_SUMMARY_H_

#include <string>

#include "absl/status/statusor.h"
#include "client/model/model.h"

namespace mixsense {

// The status, the components, any shapes of noise, coefficients and gates, and the table that chose
// K.
absl::StatusOr<std::string> Summary(const Model& model);

// One line on a version, for lists of them.
std::string VersionLine(const v1::Estimate& estimate);

}  // namespace mixsense

#endif  // CLIENT_MODEL_SUMMARY_H_
