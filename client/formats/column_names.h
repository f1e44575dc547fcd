// What the names of columns say.
#ifndef CLIENT_FORMATS_COLUMN_NAMES_H_
#define CLIENT_FORMATS_COLUMN_NAMES_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/table.h"
#include "core/samples/design.h"

namespace mixsense {

// Names a nameless column by its position, and a second "x" as "x.1".
std::vector<std::string> UniqueNames(const TableHead& head, std::vector<std::string>& notes);

// Whether this is the index that pandas or R writes without a name.
bool IsRowIndex(const TableHead& head, int column);

class ColumnFinder {
 public:
  // Under a header of numbers, x1, x2, ... name the columns too.
  ColumnFinder(const std::vector<std::string>& names, TableHead::Kind header);

  // `advice` ends the error's sentence.
  absl::StatusOr<int> Find(const std::string& name, const std::string& advice = "") const;

 private:
  const std::vector<std::string>& names_;
  std::map<std::string, int> exact_;
};

// "Left out 2 columns of text: "a", "b"."
void NoteLeftOut(const std::vector<std::string>& names, const std::vector<int>& columns,
                 const std::string& reason, std::vector<std::string>& notes);

// If features named like a_3_7 fill a matrix, keeps those alone, in row-major order.
std::optional<Shape> ArrangeAsMatrix(const std::vector<std::string>& names, bool may_leave_out,
                                     std::vector<int>& features, std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_COLUMN_NAMES_H_
