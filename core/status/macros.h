// Early returns for functions that return absl::Status or absl::StatusOr.
#ifndef CORE_STATUS_MACROS_H_
#define CORE_STATUS_MACROS_H_

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

#define RETURN_IF_ERROR(expression)                                   \
  do {                                                                \
    if (absl::Status status_here = (expression); !status_here.ok()) { \
      return status_here;                                             \
    }                                                                 \
  } while (false)

#define MIXSENSE_JOIN_INNER(a, b) a##b
#define MIXSENSE_JOIN(a, b) MIXSENSE_JOIN_INNER(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define MIXSENSE_ASSIGN_OR_RETURN(holder, target, expression) \
  auto holder = (expression);                                 \
  if (!holder.ok()) return holder.status();                   \
  target = *std::move(holder)
// NOLINTEND(bugprone-macro-parentheses)

#define ASSIGN_OR_RETURN(target, expression) \
  MIXSENSE_ASSIGN_OR_RETURN(MIXSENSE_JOIN(result_at_, __LINE__), target, expression)

#endif  // CORE_STATUS_MACROS_H_
