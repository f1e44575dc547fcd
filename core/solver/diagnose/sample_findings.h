// Findings about the samples themselves, whatever was fitted to them.
#ifndef CORE_SOLVER_DIAGNOSE_SAMPLE_FINDINGS_H_
#define CORE_SOLVER_DIAGNOSE_SAMPLE_FINDINGS_H_

#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/solver/options.h"
#include "core/solver/problem.h"

namespace mixsense {

// Entries of the designs that never vary, or repeat others.
std::vector<Finding> FindingsOnDesigns(const Problem& problem, const FitOptions& options);

// Responses that are tied, or call for another family.
std::vector<Finding> FindingsOnResponses(const Problem& problem);

// Whether each response is one yes or no, with no group or gate. A mixture of those is another such
// response, and shows only as a bend in the logistic curve.
bool HardlyTellsComponents(const Samples& samples, Family family);

// A feature's name in quotes, or its number.
std::string NameFeature(int64_t feature, const FitOptions& options);
// The same without quotes, or nothing: for Finding::column.
std::string ColumnOf(int64_t feature, const FitOptions& options);

// The first few of a list, with commas.
std::string ListSome(const std::vector<int64_t>& items,
                     absl::FunctionRef<std::string(int64_t)> name);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_SAMPLE_FINDINGS_H_
