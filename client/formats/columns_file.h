// columns.json, which names the columns behind the arrays of a folder.
#ifndef CLIENT_FORMATS_COLUMNS_FILE_H_
#define CLIENT_FORMATS_COLUMNS_FILE_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "client/formats/input.h"

namespace mixsense {

inline constexpr char kColumnsFile[] = "columns.json";

// Of the input's feature names, response name and columns. Empty if it has no such names.
std::string ColumnsText(const Input& input);

// Sets them. InvalidArgument if they do not suit the input's samples.
absl::Status ParseColumns(std::string_view text, Input& input);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_COLUMNS_FILE_H_
