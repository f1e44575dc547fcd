// The columns of a table whose cells are names: factors, and the rows and columns of entries.
#ifndef CLIENT_FORMATS_CATEGORIES_H_
#define CLIENT_FORMATS_CATEGORIES_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/column_roles.h"
#include "client/formats/input.h"
#include "client/formats/table.h"

namespace mixsense {

// By column. Each one's texts are its levels, or names, in their final order.
using Categories = std::map<int, TextColumn>;

// Takes ColumnRoles::categories as names, and puts them in order. Only rows that are not `skipped`
// count. A level that the options do not expect is refused, or to predict, skips its rows.
absl::Status OrderCategories(const Table& table, const ColumnRoles& roles,
                             const InputOptions& options, Categories& categories,
                             std::vector<bool>& skipped, Input& input);

// A number of a record: that in a column or, with a level, whether the column has that level.
struct Term {
  int column = 0;
  const int32_t* codes = nullptr;
  int32_t level = 0;

  double At(const double* row, int64_t index) const {
    return codes == nullptr ? row[column] : codes[index] == level ? 1 : 0;
  }
};

// The terms that these columns give. Adds the name of each to `names`.
std::vector<Term> TermsOf(const std::vector<int>& columns, const ColumnRoles& roles,
                          const Categories& categories, std::vector<std::string>& names);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_CATEGORIES_H_
