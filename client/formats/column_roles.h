// Deciding which columns of a table are the design, the response, the weights and the groups.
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
  std::vector<int> features;       // In the order of a record.
  DesignKind kind = DesignKind::kDense;
  Shape shape;  // Of dense designs. That of entries depends on their values.
  std::optional<int> response;
  std::optional<int> weights;
  std::optional<int> group;

  // Every column with a role that needs numbers.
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
