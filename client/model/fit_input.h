// Fitting the samples of a file, and what only the file can add to the findings.
#ifndef CLIENT_MODEL_FIT_INPUT_H_
#define CLIENT_MODEL_FIT_INPUT_H_

#include <Eigen/Core>
#include <optional>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/model/model.h"
#include "core/model/family.h"
#include "core/samples/monitor.h"
#include "core/solver/options.h"

namespace mixsense {

struct FittedModel {
  Model model;
  Eigen::MatrixXd responsibilities;  // N x K.
};

// InvalidArgument, with the line or the sample, for a response or an offset that the family cannot
// take.
absl::Status CheckResponses(const Input& input, std::optional<Family> family);

// All that can be refused before the work starts.
absl::Status CheckFittable(const Input& input, const FitOptions& options);

// What can be said of a table's columns before its samples go to a server, which never sees the
// ones that are left out. It takes a quick fit of one component to some of the rows.
std::vector<std::string> AdviseOnColumns(const Input& input, std::optional<Family> family);

// Checks that too. Findings that name samples also name their lines.
absl::StatusOr<FittedModel> FitInput(const Input& input, FitOptions options,
                                     const Monitor& monitor = {});

}  // namespace mixsense

#endif  // CLIENT_MODEL_FIT_INPUT_H_
