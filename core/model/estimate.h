// A mixture, with how it was found and how far it can be trusted.
#ifndef CORE_MODEL_ESTIMATE_H_
#define CORE_MODEL_ESTIMATE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/model/mixture.h"
#include "core/samples/sample_range.h"

namespace mixsense {

enum class Method { kAuto, kPaper };

// "auto" or "paper", and back.
std::string ToString(Method method);
absl::StatusOr<Method> ParseMethod(absl::string_view text);

enum class EstimateStatus { kConverged, kProvisional, kInsufficientSamples, kNotConverged };

// "CONVERGED", "PROVISIONAL", "INSUFFICIENT_SAMPLES" or "NOT_CONVERGED".
std::string ToString(EstimateStatus status);

// The best model that the search found with one number of components.
struct SelectionRow {
  int components = 0;
  std::vector<int> ranks;
  double log_likelihood = 0;
  double bic = 0;
  int64_t sample_count = 0;  // The search may compare models on a subsample; all rows share it.
  // The log of the samples' probability with all unknowns integrated out, under whichever noise
  // suits so many components best. The highest wins.
  double log_evidence = 0;
  std::string noise = {};  // That noise: a family, or a shape such as "skewed" or "fanning".
};

// Something that a user of an estimate should know. docs/findings.md lists the codes.
struct Finding {
  std::string code;
  // Whole sentences, which hold no id. With a component, they go on from "Component 3 ".
  std::string text;
  std::optional<int64_t> component = std::nullopt;  // The id of the one concerned.
  std::string column = {};                          // The name of the one concerned.
  std::vector<SampleRange> samples = {};            // The positions of those concerned.

  std::string Message() const;
};

// Rising positions as ranges, cut off at the number that a finding may hold.
std::vector<SampleRange> ToRanges(const std::vector<int64_t>& positions);

struct Estimate {
  EstimateStatus status = EstimateStatus::kNotConverged;
  Method method = Method::kAuto;
  Mixture mixture;
  int64_t samples_used = 0;
  std::optional<double> log_likelihood;  // Unknown in a provisional estimate.
  std::optional<double> bic;
  double ridge = 0;  // The penalty on |M|^2 that was applied, in the user's units.
  // Roughly how many samples would do, when the status is kInsufficientSamples.
  std::optional<int64_t> samples_needed;
  std::vector<SelectionRow> selection;  // By rising K. Empty if K was given.
  std::vector<double> loss_history;     // Progress::loss at each step on the way to this model.
  std::vector<std::string> warnings;    // The message of each finding.
  std::vector<Finding> findings = {};
  std::optional<double> log_evidence = std::nullopt;  // As in SelectionRow.

  // The two ways to change `findings`, which keep `warnings` in step.
  void Add(Finding finding);
  void SetFindings(std::vector<Finding> all);
  bool Has(absl::string_view code) const;
};

struct FitResult {
  Estimate estimate;                 // Components by falling weight, with ids 1 to K.
  Eigen::MatrixXd responsibilities;  // N x K, as Classify gives them.
};

}  // namespace mixsense

#endif  // CORE_MODEL_ESTIMATE_H_
