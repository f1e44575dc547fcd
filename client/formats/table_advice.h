// Signs that a table calls for other flags.
#ifndef CLIENT_FORMATS_TABLE_ADVICE_H_
#define CLIENT_FORMATS_TABLE_ADVICE_H_

#include <cstdint>
#include <string>
#include <vector>

#include "client/formats/column_roles.h"
#include "client/formats/input.h"
#include "client/formats/table.h"

namespace mixsense {

// Up to some thousands of rising positions, spread over `count`.
std::vector<int64_t> SpreadPositions(int64_t count);

// These columns, in these rising rows.
std::vector<LeftOutColumn> Glimpse(const Table& table, const std::vector<std::string>& names,
                                   const std::vector<int>& columns,
                                   const std::vector<int64_t>& rows);

// Sentences that name --row and --col, if two columns look like a matrix's rows and columns.
std::string EntriesAdvice(const Table& table, const ColumnRoles& roles);
// The same from a glimpse of the columns that hold text or whole numbers.
std::string EntriesAdvice(const std::vector<LeftOutColumn>& ids, int64_t feature_count,
                          int64_t row_count);

// A sentence that names --matrix, with a space before it, if the table has many holes.
std::string MatrixAdvice(const Table& table);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_ADVICE_H_
