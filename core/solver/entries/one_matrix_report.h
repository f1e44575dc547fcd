// From a completion to an estimate in the user's units and shape.
#ifndef CORE_SOLVER_ENTRIES_ONE_MATRIX_REPORT_H_
#define CORE_SOLVER_ENTRIES_ONE_MATRIX_REPORT_H_

#include "core/model/estimate.h"
#include "core/solver/entries/entry_list.h"
#include "core/solver/entries/one_matrix.h"
#include "core/solver/options.h"

namespace mixsense {

// In the shape of the lines that have samples, with one row in `selection`. Unless the residuals
// are plain noise, they count as an error of the matrix.
Estimate ReportOneMatrix(const EntryList& entries, const OneMatrix& matrix, bool plain_noise,
                         const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_ONE_MATRIX_REPORT_H_
