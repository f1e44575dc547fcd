// The pieces that messages about input are made of.
#ifndef CLIENT_FORMATS_MESSAGES_H_
#define CLIENT_FORMATS_MESSAGES_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace mixsense {

// `text` on one line, with a space for each control character.
std::string Printable(std::string_view text);

// Printable, in quotes, and shortened if it is long.
std::string InQuotes(std::string_view text);

// "a", "b", "c" and 7 more.
std::string QuotedList(const std::vector<std::string>& names);

// `text` as one word of a command line.
std::string Argument(std::string_view text);

// 1 row; 12,000 rows.
std::string Counted(int64_t count, std::string_view noun);

// Lines with each column as wide as its widest cell.
std::string Tabulate(const std::vector<std::vector<std::string>>& rows);

// Puts the place in front of an error: `runs.csv: is empty`, `runs.csv, line 4: ...`.
absl::Status At(std::string_view place, const absl::Status& status);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_MESSAGES_H_
