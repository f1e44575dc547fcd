// Deciding which columns of a table are the design, the response, the weights and so on.
#ifndef CLIENT_FORMATS_COLUMN_ROLES_H_
#define CLIENT_FORMATS_COLUMN_ROLES_H_

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/table.h"

namespace mixsense {

struct ColumnRoles {
  std::vector<std::string> names;  // Of all columns, each present and unique.
  std::vector<int> features;       // In the order of a record. Of entries: the row and the column.
  std::vector<int> gates;
  // The columns whose cells are names: factors, the row and column of named entries, or a response
  // of two levels.
  std::set<int> categories;
  DesignKind kind = DesignKind::kDense;
  std::optional<Shape> shape;  // If the columns' names arrange them as a matrix.
  std::optional<int> response;
  std::optional<int> weights;
  std::optional<int> group;
  std::optional<int> trials;
  std::optional<int> offset;
  std::optional<int> counts;

  bool is_named() const { return kind == DesignKind::kEntry && categories.contains(features[0]); }
  // Every column with a role that needs numbers.
  std::vector<int> Numeric() const;
  // Every column without a role.
  std::vector<int> LeftOut() const;
};

// A column that the table should have, by which its header can be told.
std::string KnownColumn(const InputOptions& options);

// The columns behind these features, with each factor's once in place of its levels.
std::vector<std::string> ColumnsBehind(const std::vector<std::string>& feature_names,
                                       const std::vector<Factor>& factors);

// A note names each column that it leaves out by itself.
absl::StatusOr<ColumnRoles> AssignRoles(const Table& table, const InputOptions& options,
                                        std::vector<std::string>& notes);

// InvalidArgument, naming the first cell at fault, unless these columns hold only finite numbers
// and missing cells. Notes the cells that were not plain numbers.
absl::Status CheckCells(const Table& table, const std::vector<std::string>& names,
                        const std::vector<int>& columns, std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_COLUMN_ROLES_H_
