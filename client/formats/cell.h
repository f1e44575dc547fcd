// What one cell of a table says.
#ifndef CLIENT_FORMATS_CELL_H_
#define CLIENT_FORMATS_CELL_H_

#include <string>
#include <string_view>

namespace mixsense {

// The other of the two may group thousands, as may spaces and apostrophes.
enum class DecimalMark : char { kPoint = '.', kComma = ',' };

struct Cell {
  enum class Kind { kNumber, kMissing, kText };

  Kind kind = Kind::kText;
  double value = 0;  // Of a number; it may be infinite.
  // It was written as more than a plain number or a word for a missing value: "$5", "TRUE", ".".
  bool is_interpreted = false;
};

// Without the spaces around it, no-break spaces included.
std::string_view Trim(std::string_view text);

// Whether a trimmed cell is empty, or says NA, N/A, #N/A, NaN, null or None in any case.
bool IsMissing(std::string_view text);

// The shortest text that gives the number back, with a whole one in digits alone.
std::string NumberText(double number);

// Also reads amounts of money, percentages, true and false, and a lone point for a missing value.
Cell ParseCell(std::string_view text, DecimalMark mark);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_CELL_H_
