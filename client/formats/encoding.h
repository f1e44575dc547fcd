// From text in whatever encoding it was saved, to UTF-8.
#ifndef CLIENT_FORMATS_ENCODING_H_
#define CLIENT_FORMATS_ENCODING_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"

namespace mixsense {

// Follows a byte-order mark and drops it. Text that is not UTF-8 is taken for the code page that
// it looks like, and a note says which. InvalidArgument for data that is no text.
absl::StatusOr<Bytes> DecodeText(Bytes bytes, std::vector<std::string>& notes);

void AppendUtf8(uint32_t code, std::string& text);

// A byte that is no part of a character becomes U+FFFD.
std::u32string CodePoints(std::string_view utf8);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_ENCODING_H_
