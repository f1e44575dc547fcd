// Excel workbooks.
#ifndef CLIENT_FORMATS_XLSX_H_
#define CLIENT_FORMATS_XLSX_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/zip_archive.h"

namespace mixsense {

bool IsWorkbook(const ZipArchive& archive);

// The first visible sheet that holds numbers, as tab-separated text in which line n is row n.
// Formulas give their saved values and dates become text. If there are other sheets, a note says
// which was read.
absl::StatusOr<Bytes> WorkbookAsText(const ZipArchive& archive, std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_XLSX_H_
