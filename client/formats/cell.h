// What one cell of a table says.
#ifndef CLIENT_FORMATS_CELL_H_
#define CLIENT_FORMATS_CELL_H_

#include <string_view>

namespace mixsense {

// The other of the two may group thousands, as may spaces and apostrophes.
enum class DecimalMark : char { kPoint = '.', kComma = ',' };

struct Cell {
  enum class Kind { kNumber, kMissing, kText };

  Kind kind = Kind::kText;
  double value = 0;  // Of a number; it may be infinite.
};

// Without the spaces around it, no-break spaces included.
std::string_view Trim(std::string_view text);

// Whether a trimmed cell is empty, or says NA, N/A, #N/A, NaN, null or None in any case.
bool IsMissing(std::string_view text);

Cell ParseCell(std::string_view text, DecimalMark mark);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_CELL_H_
