// Splitting delimited text into records and fields.
#ifndef CLIENT_FORMATS_FIELD_SCANNER_H_
#define CLIENT_FORMATS_FIELD_SCANNER_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace mixsense {

// Lines end in LF, CRLF or CR. A field in double quotes may hold separators, line ends and doubled
// quotes. With a space as the separator, any run of spaces and tabs separates. With a colon, two
// colons do.
class FieldScanner {
 public:
  FieldScanner(std::string_view text, char separator, int64_t first_line = 1);

  bool done() const { return rest_.empty(); }
  std::string_view rest() const { return rest_; }
  // The line on which the next record starts.
  int64_t line() const { return line_; }
  // Whether the text ended inside quotes.
  bool open_quote() const { return open_quote_; }

  // The next record's fields, without their outer quotes. Valid until the next call.
  const std::vector<std::string_view>& NextRecord();

  // The fast path: if the next record is exactly `count` plain finite numbers with this decimal
  // mark, stores them and moves on. Otherwise it stays where it is, and `values` are undefined.
  bool NextNumbers(double* values, int64_t count, char decimal_mark);

 private:
  std::string_view NextField();
  bool AtSeparator(size_t position) const;
  void SkipBlanks();
  void SkipLineEnd();

  std::string_view rest_;
  char separator_;
  int64_t line_;
  bool open_quote_ = false;
  std::vector<std::string_view> fields_;
};

// The number of line ends in `text`.
int64_t CountLineEnds(std::string_view text);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_FIELD_SCANNER_H_
