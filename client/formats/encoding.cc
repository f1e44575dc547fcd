#include "client/formats/encoding.h"

#include <iconv.h>
#include <uchardet/uchardet.h>

#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"

namespace mixsense {
namespace {

// How much of a file tells text from binary data, and one code page from another.
constexpr size_t kSniffedBytes = 64 << 10;
// With fewer bytes beyond ASCII than this, a detector's guess is worse than the commonest page.
constexpr int kEnoughToDetect = 16;

bool IsAscii(std::string_view text) {
  uint64_t bits = 0;
  const size_t words = text.size() / sizeof(bits);
  for (size_t i = 0; i < words; ++i) {
    uint64_t word = 0;
    std::memcpy(&word, text.data() + i * sizeof(word), sizeof(word));
    bits |= word;
  }
  for (const char c : text.substr(words * sizeof(bits))) bits |= static_cast<unsigned char>(c);
  return (bits & 0x8080808080808080) == 0;
}

std::optional<std::string> ToUtf8(std::string_view text, const std::string& encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<intptr_t>(converter) == -1) return std::nullopt;
  const absl::Cleanup closer = [converter] { iconv_close(converter); };
  std::string result(text.size() * (encoding == "UTF-8" ? 1 : 3), '\0');
  char* in = const_cast<char*>(text.data());
  char* out = result.data();
  size_t in_left = text.size();
  size_t out_left = result.size();
  if (iconv(converter, &in, &in_left, &out, &out_left) == static_cast<size_t>(-1)) {
    return std::nullopt;
  }
  result.resize(result.size() - out_left);
  return result;
}

// The wide encoding that a byte-order mark, or the zero bytes of ASCII characters, give away.
std::optional<std::string> WideEncoding(std::string_view text) {
  using std::string_view_literals::operator""sv;
  if (text.starts_with("\xFF\xFE\0\0"sv) || text.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32";
  if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF")) return "UTF-16";
  if (text.size() < 4) return std::nullopt;
  if (text[0] != 0 && text[1] == 0 && text[2] != 0 && text[3] == 0) return "UTF-16LE";
  if (text[0] == 0 && text[1] != 0 && text[2] == 0 && text[3] != 0) return "UTF-16BE";
  return std::nullopt;
}

std::string GuessCodePage(std::string_view text) {
  text = text.substr(0, kSniffedBytes);
  int letters = 0;
  for (const char c : text) letters += (c & 0x80) != 0 && c != '\xA0' ? 1 : 0;
  if (letters < kEnoughToDetect) return "WINDOWS-1252";
  const std::unique_ptr<uchardet, void (*)(uchardet_t)> detector(uchardet_new(), uchardet_delete);
  uchardet_handle_data(detector.get(), text.data(), text.size());
  uchardet_data_end(detector.get());
  const std::string guess = uchardet_get_charset(detector.get());
  return guess.empty() ? "WINDOWS-1252" : guess;
}

}  // namespace

absl::StatusOr<Bytes> DecodeText(Bytes bytes, std::vector<std::string>& notes) {
  if (const std::optional<std::string> wide = WideEncoding(bytes.view)) {
    std::optional<std::string> text = ToUtf8(bytes.view, *wide);
    if (!text) {
      return absl::InvalidArgumentError(absl::StrCat(
          "starts as ", *wide, " text, but is cut off or damaged. Save it again as UTF-8."));
    }
    bytes = Bytes::Own(*std::move(text));
  }
  if (bytes.view.substr(0, kSniffedBytes).find('\0') != std::string_view::npos) {
    return absl::InvalidArgumentError(
        "is in no format that can be read. Give a CSV, TSV, .xlsx or .npz file, or a folder of "
        ".npy files.");
  }
  if (bytes.view.starts_with("\xEF\xBB\xBF")) bytes.view.remove_prefix(3);
  if (IsAscii(bytes.view) || ToUtf8(bytes.view, "UTF-8")) return bytes;
  std::string page = GuessCodePage(bytes.view);
  std::optional<std::string> text = ToUtf8(bytes.view, page);
  if (!text) {
    page = "ISO-8859-1";  // It gives every byte a meaning.
    text = ToUtf8(bytes.view, page);
  }
  notes.push_back(absl::StrCat("The text is not UTF-8; it was read as ", page, "."));
  return Bytes::Own(std::move(text).value_or(""));
}

}  // namespace mixsense
