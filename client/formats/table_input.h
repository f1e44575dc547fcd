// Samples from the rows of a table.
#ifndef CLIENT_FORMATS_TABLE_INPUT_H_
#define CLIENT_FORMATS_TABLE_INPUT_H_

#include <string>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/table_layout.h"

namespace mixsense {

// A column that the table should have, by which DetectLayout can tell its header.
std::string KnownColumn(const InputOptions& options);

// Skips the rows with a missing cell, so the result may hold no samples. Sets the decimal mark in
// `options` if the table shows which it is.
absl::StatusOr<Input> ReadTable(const TableLayout& layout, InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_INPUT_H_
