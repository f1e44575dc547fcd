// The int64 label of a group that a user names with a number or with text. It depends on the name
// alone, so it is the same in every file and batch, and in the Python client. docs/files.md gives
// the rule.
#ifndef CLIENT_FORMATS_GROUP_LABEL_H_
#define CLIENT_FORMATS_GROUP_LABEL_H_

#include <cstdint>
#include <string_view>

#include "client/formats/cell.h"

namespace mixsense {

// A whole number is its own label, and NaN gives kNoGroup.
int64_t GroupLabel(double number);

// Text that spells a number has that number's label, and a missing cell gives kNoGroup.
int64_t GroupLabel(std::string_view text, DecimalMark mark = DecimalMark::kPoint);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_GROUP_LABEL_H_
