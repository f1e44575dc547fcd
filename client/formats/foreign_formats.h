// Formats that are recognised, but not read.
#ifndef CLIENT_FORMATS_FOREIGN_FORMATS_H_
#define CLIENT_FORMATS_FOREIGN_FORMATS_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace mixsense {

// InvalidArgument, with the format's name and a command that converts the file at `path`, if the
// bytes start as one of them does.
absl::Status RefuseForeignFormat(std::string_view bytes, const std::string& path);

// The same for a kind of workbook that a spreadsheet program converts.
absl::Status RefuseWorkbook(const std::string& what, const std::string& path);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_FOREIGN_FORMATS_H_
