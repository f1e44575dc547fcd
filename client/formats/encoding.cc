#include "client/formats/encoding.h"

#include <iconv.h>
#include <uchardet/uchardet.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

// How much of a file tells text from binary data, and one code page from another.
constexpr size_t kSniffedBytes = 64 << 10;
// With fewer bytes beyond ASCII than this, a detector's guess is worse than the commonest page.
constexpr int kEnoughToDetect = 16;
// Text in a code page forms valid UTF-8 sequences by chance, but not this many for each invalid
// one.
constexpr int kLettersPerStray = 2;

bool HasOnlyAscii(std::string_view text) {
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

bool IsAscii(std::string_view text) {
  constexpr size_t kPiece = 1 << 20;
  std::atomic<bool> ascii = true;
  ParallelFor(text.size() / kPiece + 1, [&](int64_t i) {
    if (!HasOnlyAscii(text.substr(i * kPiece, kPiece))) ascii = false;
  });
  return ascii;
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

int64_t LineAt(std::string_view text, size_t offset) {
  return 1 + std::count(text.begin(), text.begin() + offset, '\n');
}

// The length of the UTF-8 sequence that starts the text, or 0 if none does.
size_t SequenceLength(std::string_view text) {
  const size_t length = std::countl_one(static_cast<unsigned char>(text.front()));
  if (length == 0) return 1;
  if (length < 2 || length > 4 || length > text.size()) return 0;
  const auto continues = [](char c) { return (c & 0xC0) == 0x80; };
  return std::all_of(text.begin() + 1, text.begin() + length, continues) ? length : 0;
}

// UTF-8 with a few stray bytes, as when a row is pasted in from an older file. Reading all of it in
// a code page would garble every other letter beyond ASCII.
std::optional<std::string> MendedUtf8(std::string_view text, std::vector<std::string>& notes) {
  std::string mended;
  int64_t letters = 0;
  int64_t strays = 0;
  int64_t first_line = 0;
  for (size_t at = 0; at < text.size();) {
    const size_t length = SequenceLength(text.substr(at));
    mended += length > 0 ? text.substr(at, length) : "\uFFFD";
    letters += length > 1 ? 1 : 0;
    if (length == 0 && strays++ == 0) first_line = LineAt(text, at);
    at += std::max<size_t>(length, 1);
  }
  if (letters <= kLettersPerStray * strays || !ToUtf8(mended, "UTF-8")) return std::nullopt;
  notes.push_back(absl::StrCat("The text is UTF-8 but for ", Counted(strays, "byte"),
                               ", the first on line ", first_line, "."));
  return mended;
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

void AppendUtf8(uint32_t code, std::string& text) {
  constexpr std::array<uint32_t, 4> kLeads = {0, 0xC0, 0xE0, 0xF0};
  int rest = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += static_cast<char>(kLeads[rest] | code >> (6 * rest));
  while (rest-- > 0) text += static_cast<char>(0x80 | (code >> (6 * rest) & 0x3F));
}

std::u32string CodePoints(std::string_view utf8) {
  std::u32string codes;
  while (!utf8.empty()) {
    const size_t length = SequenceLength(utf8);
    char32_t code = length == 0 ? 0xFFFD : utf8[0] & (length == 1 ? 0x7F : 0x7F >> length);
    for (size_t i = 1; i < length; ++i) code = code << 6 | (utf8[i] & 0x3F);
    codes += code;
    utf8.remove_prefix(std::max<size_t>(length, 1));
  }
  return codes;
}

absl::StatusOr<Bytes> DecodeText(Bytes bytes, std::vector<std::string>& notes) {
  if (const std::optional<std::string> wide = WideEncoding(bytes.view)) {
    std::optional<std::string> text = ToUtf8(bytes.view, *wide);
    if (!text) {
      return absl::InvalidArgumentError(absl::StrCat(
          "starts as ", *wide, " text, but is cut off or damaged. Save it again as UTF-8."));
    }
    bytes = Bytes::Own(*std::move(text));
  }
  if (const size_t zero = bytes.view.substr(0, kSniffedBytes).find('\0'); zero != bytes.view.npos) {
    return absl::InvalidArgumentError(
        absl::StrCat("is in no format that can be read: line ", LineAt(bytes.view, zero),
                     " has a zero byte, so it is not text. Give a CSV, TSV, .xlsx, .mat or .npz "
                     "file, or a folder "
                     "of .npy files."));
  }
  if (bytes.view.starts_with("\xEF\xBB\xBF")) bytes.view.remove_prefix(3);
  if (IsAscii(bytes.view) || ToUtf8(bytes.view, "UTF-8")) return bytes;
  if (std::optional<std::string> mended = MendedUtf8(bytes.view, notes)) {
    return Bytes::Own(*std::move(mended));
  }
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
