// Collective checks. A rank that gave up by itself would leave the others waiting for it, so what
// may fail on one rank alone goes through these. A null team stands for a single process.
#ifndef SERVER_RANKS_AGREEMENT_H_
#define SERVER_RANKS_AGREEMENT_H_

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "core/samples/team.h"

namespace mixsense {

// The error of the lowest rank that has one. Its message names that rank, unless it is rank 0.
absl::Status FirstFailure(const Team* team, const absl::Status& own);

// Whether every rank gives the same text.
bool AllAgree(const Team* team, absl::string_view text);

}  // namespace mixsense

#endif  // SERVER_RANKS_AGREEMENT_H_
