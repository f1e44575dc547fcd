// Deciding which columns of a table are the design, the response and the weights.
#ifndef CLIENT_FORMATS_COLUMN_ROLES_H_
#define CLIENT_FORMATS_COLUMN_ROLES_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/table.h"
#include "client/formats/table_layout.h"

namespace mixsense {

struct ColumnRoles {
  std::vector<std::string> names;  // Of all columns, each present and unique.
  std::vector<int> features;       // In the row-major order of a design.
  Shape shape;
  std::optional<int> response;
  std::optional<int> weights;

  // Every column with a role.
  std::vector<int> Used() const;
};

std::string ResponseName(const InputOptions& options);

// Each column that it picks holds only finite numbers and missing cells; else InvalidArgument names
// the first cell at fault. A note names each column that it leaves out by itself.
absl::StatusOr<ColumnRoles> AssignRoles(const TableLayout& layout, const Table& table,
                                        const InputOptions& options,
                                        std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_COLUMN_ROLES_H_
