#include "client/formats/table_stream.h"

#include <poll.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "client/formats/column_roles.h"
#include "client/formats/compression.h"
#include "client/formats/encoding.h"
#include "client/formats/field_scanner.h"
#include "client/formats/matrix_market.h"
#include "client/formats/table_input.h"
#include "client/formats/text_table.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// How long a row may wait for others to share its batch.
constexpr std::chrono::milliseconds kLinger(200);
// How long the first rows wait for a value in every column, and for the levels of a factor.
constexpr std::chrono::seconds kSettlingTime(10);
constexpr size_t kPieceBytes = 4 << 20;
// Text that has shown no row of numbers, or no end of a record, by this size never will.
constexpr size_t kLongestWait = 64 << 20;

bool IsLineByLine(std::string_view start) {
  return !IsCompressed(start) && !start.starts_with("PK\x03\x04") && !start.starts_with("MATLAB") &&
         !IsMatrixMarket(start) && start.substr(0, 16).find('\0') == std::string_view::npos;
}

}  // namespace

TableStream::TableStream(int descriptor, InputOptions options, const std::atomic<bool>& cancelled)
    : descriptor_(descriptor), options_(std::move(options)), cancelled_(cancelled) {}

absl::Status TableStream::Gather() {
  const size_t enough = pending_.size() + kPieceBytes;
  std::optional<std::chrono::steady_clock::time_point> due;
  if (!layout_ && settle_by_) due = std::chrono::steady_clock::now() + kLinger;
  while (!ended_ && pending_.size() < enough && (!due || std::chrono::steady_clock::now() < due)) {
    if (cancelled_) return absl::CancelledError("interrupted.");
    pollfd input = {.fd = descriptor_, .events = POLLIN, .revents = 0};
    if (poll(&input, 1, kLinger.count() / 4) <= 0) continue;
    ASSIGN_OR_RETURN(const bool more, ReadSome(descriptor_, pending_));
    ended_ = !more;
    if (!due) due = std::chrono::steady_clock::now() + kLinger;
  }
  return absl::OkStatus();
}

// How much of `pending_` ends at the end of a record.
size_t TableStream::WholeRecords() const {
  if (ended_) return pending_.size();
  // A last CR may be half of a CRLF.
  const size_t last =
      pending_.find_last_of("\r\n", pending_.size() - (pending_.ends_with('\r') ? 2 : 1));
  const std::string_view lines = std::string_view(pending_).substr(0, last + 1);
  if (lines.find('"') == std::string_view::npos) return lines.size();
  size_t whole = 0;
  for (FieldScanner scanner(lines, layout_ ? layout_->separator : ','); !scanner.done();) {
    scanner.NextRecord();
    if (!scanner.open_quote()) whole = lines.size() - scanner.rest().size();
  }
  return whole;
}

bool TableStream::SettlesColumns(std::string_view text) {
  std::vector<std::string> ignored;
  const absl::StatusOr<TableLayout> layout = DetectLayout(text, CluesIn(options_), ignored);
  if (!layout.ok()) return false;
  if (!settle_by_) settle_by_ = std::chrono::steady_clock::now() + kSettlingTime;
  if (!options_.expected_features.empty() || std::chrono::steady_clock::now() >= *settle_by_) {
    return true;
  }
  const absl::StatusOr<Table> table = ParseTable({text, nullptr}, *layout, options_.decimal_mark);
  if (!table.ok()) return true;
  const absl::StatusOr<ColumnRoles> roles = AssignRoles(*table, options_, ignored);
  if (roles.ok() && std::ssize(roles->categories) > (roles->is_named() ? 2 : 0)) return false;
  for (int column = 0; column < table->width(); ++column) {
    if (!table->columns[column].is_empty() || table->head.names[column].empty()) continue;
    if (!roles.ok() || (roles->kind == DesignKind::kDense && options_.features.empty()) ||
        std::count(roles->features.begin(), roles->features.end(), column) > 0) {
      return false;
    }
  }
  return true;
}

absl::StatusOr<Input> TableStream::Parse(std::string text) {
  std::vector<std::string> notes;
  ASSIGN_OR_RETURN(const Bytes bytes, DecodeText(Bytes::Own(std::move(text)), notes));
  const bool first = !layout_;
  if (first) {
    ASSIGN_OR_RETURN(layout_, DetectLayout(bytes.view, CluesIn(options_), notes));
  } else {
    layout_->body = bytes.view;
    notes.clear();
  }
  if (ended_) TrimBody(CluesIn(options_), *layout_, notes);
  ASSIGN_OR_RETURN(Table table, ParseTable(bytes, *layout_, options_.decimal_mark));
  layout_->body_line += CountLineEnds(std::exchange(layout_->body, {}));
  const std::optional<DecimalMark> mark = table.decimal_mark;
  ASSIGN_OR_RETURN(Input input, ReadRows(std::move(table), options_));
  options_.decimal_mark = mark;
  input.notes.insert(input.notes.begin(), notes.begin(), notes.end());
  if (first) {
    options_.features.clear();
    options_.expected_features = input.feature_names;
    options_.expected_response = input.response_name;
    options_.expected_columns = input.columns;
    options_.expected_shape = input.samples.shape();
    options_.shape.reset();
  }
  return input;
}

absl::StatusOr<std::optional<Input>> TableStream::Next() {
  if (ended_) return std::nullopt;
  while (true) {
    RETURN_IF_ERROR(Gather());
    if (!layout_ && ended_) return ParseInput(Bytes::Own(std::move(pending_)), options_);
    if (!layout_ && (options_.matrix || !IsLineByLine(pending_))) continue;
    size_t whole = WholeRecords();
    const bool ready =
        whole > 0 && (layout_ || SettlesColumns(std::string_view(pending_).substr(0, whole)));
    if (!ready && !ended_ && pending_.size() < kLongestWait) continue;
    if (whole == 0) whole = pending_.size();
    std::string text = pending_.substr(0, whole);
    pending_.erase(0, whole);
    return Parse(std::move(text));
  }
}

}  // namespace mixsense
