// Excel workbooks, as ECMA-376 describes them.
#ifndef CLIENT_FORMATS_XLSX_H_
#define CLIENT_FORMATS_XLSX_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/sheet.h"
#include "client/formats/zip_archive.h"

namespace mixsense {

bool IsWorkbook(const ZipArchive& archive);

// The first visible sheet that holds numbers; one that has `column` comes before one that has not.
// Formulas give their saved values, and dates become text such as "2024-05-01 14:30:00". If there
// are other sheets, a note says which was read.
absl::StatusOr<Sheet> ReadWorkbook(const ZipArchive& archive, std::string_view column,
                                   std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_XLSX_H_
