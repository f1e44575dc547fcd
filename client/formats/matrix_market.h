// The Matrix Market exchange format, .mtx.
#ifndef CLIENT_FORMATS_MATRIX_MARKET_H_
#define CLIENT_FORMATS_MATRIX_MARKET_H_

#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/matrix_input.h"

namespace mixsense {

bool IsMatrixMarket(std::string_view text);

// The entries that the file lists, and their mirror images if it is symmetric.
absl::StatusOr<MatrixCells> ParseMatrixMarket(std::string_view text);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_MATRIX_MARKET_H_
