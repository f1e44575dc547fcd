// Samples from the rows of a table.
#ifndef CLIENT_FORMATS_TABLE_INPUT_H_
#define CLIENT_FORMATS_TABLE_INPUT_H_

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/table.h"
#include "client/formats/table_edges.h"

namespace mixsense {

TableClues CluesIn(const InputOptions& options);

// Skips the rows with a missing cell, so the result may hold no samples. Gives the table's memory
// back as it goes.
absl::StatusOr<Input> ReadRows(Table table, const InputOptions& options);

// The same for a table of which no more will come: it may be a matrix, and must give a sample.
absl::StatusOr<Input> ReadWholeTable(Table table, const InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_INPUT_H_
