// A table that arrives through a pipe and may never end.
#ifndef CLIENT_FORMATS_TABLE_STREAM_H_
#define CLIENT_FORMATS_TABLE_STREAM_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/table_layout.h"

namespace mixsense {

// The first rows settle the layout and the columns' roles for all that follow. If they leave those
// open, with a column that has no value yet or a factor's levels, they wait some seconds for more.
// Input that cannot be read line by line (compressed, a workbook, UTF-16, a matrix) is read to its
// end and comes as one piece.
class TableStream {
 public:
  TableStream(int descriptor, InputOptions options, const std::atomic<bool>& cancelled);

  // The next rows: as many as arrive within a moment of the first. Nothing at the end of the
  // input. Cancelled once `cancelled` is set.
  absl::StatusOr<std::optional<Input>> Next();

 private:
  absl::Status Gather();
  size_t WholeRecords() const;
  bool SettlesColumns(std::string_view text);
  absl::StatusOr<Input> Parse(std::string text);

  int descriptor_;
  InputOptions options_;
  const std::atomic<bool>& cancelled_;
  std::string pending_;
  bool ended_ = false;
  std::optional<std::chrono::steady_clock::time_point> settle_by_;
  std::optional<TableLayout> layout_;  // Its `body_line` is that of `pending_`.
};

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_STREAM_H_
