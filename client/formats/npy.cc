#include "client/formats/npy.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <functional>
#include <numeric>
#include <type_traits>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "client/formats/encoding.h"
#include "client/formats/group_label.h"
#include "client/formats/messages.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kMagic = "\x93NUMPY";
// Room for three axes of any length, so the header can be rewritten in place; a multiple of 64.
constexpr size_t kWrittenHeaderSize = 128;
constexpr int64_t kValuesPerTask = 1 << 18;
// In characters. It keeps the size of an array of strings from overflowing.
constexpr int kLongestLabel = 1 << 16;

struct NpyHeader {
  std::string descriptor;  // "<f4"
  bool fortran_order = false;
  std::vector<int64_t> shape;
  std::string_view data;
};

int64_t Product(const std::vector<int64_t>& shape, size_t first_axis = 0) {
  return std::accumulate(shape.begin() + first_axis, shape.end(), int64_t{1}, std::multiplies());
}

// What follows `key` and its colon in the header's dictionary; empty if there is no such key.
std::string_view ValueOf(std::string_view dictionary, std::string_view key) {
  const size_t value =
      dictionary.find_first_not_of(": ", dictionary.find(':', dictionary.find(key)));
  return value == std::string_view::npos ? "" : dictionary.substr(value);
}

absl::StatusOr<NpyHeader> ParseNpyHeader(std::string_view file) {
  if (!file.starts_with(kMagic)) {
    return absl::InvalidArgumentError("is not a .npy file. Write it with numpy.save.");
  }
  const absl::Status damaged =
      absl::InvalidArgumentError("its header is cut off or damaged. Save or copy the file again.");
  if (file.size() < 12) return damaged;
  const int version = static_cast<unsigned char>(file[6]);
  if (version < 1 || version > 3) {
    return absl::InvalidArgumentError(
        absl::StrCat("has .npy version ", version, ", but only versions 1 to 3 can be read."));
  }
  const size_t start = version == 1 ? 10 : 12;
  uint32_t length = 0;
  std::memcpy(&length, file.data() + 8, start - 8);
  if (length > file.size() - start) return damaged;

  const std::string_view dictionary = file.substr(start, length);
  const std::string_view descriptor = ValueOf(dictionary, "descr");
  const std::string_view order = ValueOf(dictionary, "fortran_order");
  const std::string_view shape = ValueOf(dictionary, "shape");
  if (descriptor.starts_with('[')) {
    return absl::InvalidArgumentError("holds records with named fields. Save a plain array.");
  }
  if (descriptor.empty() || !(order.starts_with("True") || order.starts_with("False")) ||
      !shape.starts_with('(')) {
    return damaged;
  }
  NpyHeader header{
      .descriptor = std::string(descriptor.substr(1, descriptor.find(descriptor[0], 1) - 1)),
      .fortran_order = order.starts_with("True"),
      .shape = {},
      .data = file.substr(start + length)};
  // Python 2 wrote an L after long integers.
  const std::string sides(shape.substr(1, shape.find(')') - 1));
  int64_t bytes = sizeof(double);
  for (const auto text : absl::StrSplit(sides, absl::ByAnyChar(", L"), absl::SkipEmpty())) {
    int64_t& side = header.shape.emplace_back();
    if (!absl::SimpleAtoi(text, &side) || side < 0 ||
        __builtin_mul_overflow(bytes, std::max<int64_t>(side, 1), &bytes)) {
      return damaged;
    }
  }
  return header;
}

// Where the value with this row-major position lies in a column-major array.
int64_t ColumnMajorPosition(int64_t position, const std::vector<int64_t>& shape) {
  int64_t result = 0;
  for (auto side = shape.rbegin(); side != shape.rend(); ++side) {
    result = result * *side + position % *side;
    position /= *side;
  }
  return result;
}

absl::Status CheckDataSize(const NpyHeader& header, size_t size) {
  if (header.data.size() == size) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      header.data.size() < size ? "is cut off" : "has more in it than one array", ": the shape ",
      TupleText(header.shape), " needs ", Counted(size, "byte"), ", but it holds ",
      Counted(header.data.size(), "byte"), ". Save or copy it again."));
}

// "f4" for "<f4".
std::string TypeOf(const NpyHeader& header) {
  return header.descriptor.find_first_of("<>|=") == 0 ? header.descriptor.substr(1) : "";
}

template <typename Stored>
Stored ValueAt(const NpyHeader& header, int64_t position) {
  std::array<char, sizeof(Stored)> raw;
  std::memcpy(raw.data(), header.data.data() + position * raw.size(), raw.size());
  if (header.descriptor[0] == '>') std::reverse(raw.begin(), raw.end());
  return std::bit_cast<Stored>(raw);
}

template <typename Stored, typename Wanted>
absl::StatusOr<NpyArray> Convert(const NpyHeader& header, const Bytes& file, const Team* team) {
  const int64_t count = Product(header.shape);
  RETURN_IF_ERROR(CheckDataSize(header, count * sizeof(Stored)));
  NpyArray array{
      .shape = header.shape, .type = kScalarTypeOf<Wanted>, .data = {header.data, file.owner}};
  const bool swapped = header.descriptor[0] == '>';
  const bool transposed = header.fortran_order && header.shape.size() > 1;
  const bool aligned = reinterpret_cast<uintptr_t>(header.data.data()) % sizeof(Stored) == 0;
  if (std::is_same_v<Stored, Wanted> && aligned && !swapped && !transposed) return array;

  SampleRange part{0, count};
  if (team != nullptr && header.shape.size() > 1 && Product(header.shape, 1) > 2) {
    const SampleRange items = team->Share(header.shape[0]);
    part = {items.begin * Product(header.shape, 1), items.end * Product(header.shape, 1)};
  }
  ASSIGN_OR_RETURN(const std::shared_ptr<char> memory,
                   Allocate(count * sizeof(Wanted), part.count() * sizeof(Wanted)));
  if (part.count() == count) Populate(header.data);
  auto* values = reinterpret_cast<Wanted*>(memory.get());
  ParallelFor((part.count() + kValuesPerTask - 1) / kValuesPerTask, [&](int64_t task) {
    const int64_t begin = part.begin + task * kValuesPerTask;
    for (int64_t i = begin; i < std::min(part.end, begin + kValuesPerTask); ++i) {
      const int64_t source = transposed ? ColumnMajorPosition(i, header.shape) : i;
      // NOLINTNEXTLINE(bugprone-signed-char-misuse): int8 holds numbers here.
      values[i] = static_cast<Wanted>(ValueAt<Stored>(header, source));
    }
  });
  array.data = {{memory.get(), count * sizeof(Wanted)}, memory};
  return array;
}

template <typename Stored>
absl::StatusOr<NpyArray> ReadAs(const NpyHeader& header, const Bytes& file, Widening widening,
                                const Team* team) {
  if constexpr (Narrow<Stored>) {
    if (widening == Widening::kNone) return Convert<Stored, Stored>(header, file, team);
  }
  constexpr bool kFitsFloat = sizeof(Stored) <= 2 || std::is_same_v<Stored, float>;
  return kFitsFloat && widening != Widening::kFloat64 ? Convert<Stored, float>(header, file, team)
                                                      : Convert<Stored, double>(header, file, team);
}

// Strings of `length` bytes or code points, padded with zeros.
std::string StringAt(const NpyHeader& header, bool unicode, int64_t length, int64_t position) {
  std::string text;
  for (int64_t at = position * length; at < (position + 1) * length; ++at) {
    if (unicode) {
      AppendUtf8(ValueAt<uint32_t>(header, at), text);
    } else {
      text += header.data[at];
    }
  }
  return text.erase(text.find_last_not_of('\0') + 1);
}

template <typename ValueOf>
auto ReadEach(const NpyHeader& header, int64_t bytes_each, ValueOf value_of)
    -> absl::StatusOr<std::vector<decltype(value_of(0))>> {
  const int64_t count = Product(header.shape);
  RETURN_IF_ERROR(CheckDataSize(header, std::min(count, std::ssize(header.data) + 1) * bytes_each));
  std::vector<decltype(value_of(0))> values(count);
  for (int64_t i = 0; i < count; ++i) values[i] = value_of(i);
  return values;
}

// Gives `of_text` each string and 64-bit integer, and `of_number` each value of another type, all
// of which are exact in a double.
template <typename OfText, typename OfNumber>
auto ReadNames(const Bytes& file, const NpyHeader& header, OfText of_text, OfNumber of_number)
    -> absl::StatusOr<std::vector<decltype(of_number(0))>> {
  const std::string type = TypeOf(header);
  if (type == "i8" || type == "u8") {
    return ReadEach(header, 8, [&](int64_t i) {
      return of_text(type == "i8" ? absl::StrCat(ValueAt<int64_t>(header, i))
                                  : absl::StrCat(ValueAt<uint64_t>(header, i)));
    });
  }
  const bool unicode = type.starts_with('U');
  if (int length = 0; (unicode || type.starts_with('S')) &&
                      absl::SimpleAtoi(type.substr(1), &length) && length > 0 &&
                      length <= kLongestLabel) {
    return ReadEach(header, int64_t{length} * (unicode ? 4 : 1),
                    [&](int64_t i) { return of_text(StringAt(header, unicode, length, i)); });
  }
  ASSIGN_OR_RETURN(const NpyArray numbers, ParseNpy(file, Widening::kFloat64));
  std::vector<decltype(of_number(0))> values(Product(numbers.shape));
  std::transform(numbers.doubles(), numbers.doubles() + values.size(), values.begin(), of_number);
  return values;
}

template <typename T>
std::string HeaderBytes(const std::vector<int64_t>& shape) {
  const char* const kind = std::is_unsigned_v<T> ? "u" : std::is_integral_v<T> ? "i" : "f";
  return NpyHeaderBytes(absl::StrCat(kind, sizeof(T)), shape);
}

template <typename T>
std::string_view BytesOf(const T* values, int64_t count) {
  return {reinterpret_cast<const char*>(values), count * sizeof(T)};
}

}  // namespace

std::string TupleText(const std::vector<int64_t>& shape) {
  return absl::StrCat("(", absl::StrJoin(shape, ", "), shape.size() == 1 ? ",)" : ")");
}

absl::Status RefuseComplexNumbers() {
  return absl::InvalidArgumentError(
      "holds complex numbers. Keep both parts: put a design's real and imaginary part side by "
      "side, as in numpy.concatenate([A.real, A.imag], axis=-1), and fit y.real and y.imag in "
      "turn.");
}

absl::StatusOr<NpyArray> ParseNpy(const Bytes& file, Widening widening, const Team* team) {
  ASSIGN_OR_RETURN(const NpyHeader header, ParseNpyHeader(file.view));
  const std::string type = TypeOf(header);
  if (type == "f2") return ReadAs<Float16>(header, file, widening, team);
  if (type == "f4") return ReadAs<float>(header, file, widening, team);
  if (type == "f8") return ReadAs<double>(header, file, widening, team);
  if (type == "i1") return ReadAs<int8_t>(header, file, widening, team);
  if (type == "i2") return ReadAs<int16_t>(header, file, widening, team);
  if (type == "i4") return ReadAs<int32_t>(header, file, widening, team);
  if (type == "i8") return ReadAs<int64_t>(header, file, widening, team);
  if (type == "u1" || type == "b1") return ReadAs<uint8_t>(header, file, widening, team);
  if (type == "u2") return ReadAs<uint16_t>(header, file, widening, team);
  if (type == "u4") return ReadAs<uint32_t>(header, file, widening, team);
  if (type == "u8") return ReadAs<uint64_t>(header, file, widening, team);
  if (type.starts_with('c')) return RefuseComplexNumbers();
  return absl::InvalidArgumentError(absl::StrCat(
      type.starts_with('O') ? "holds pickled Python objects, which are never loaded"
                            : "holds values of the type " + InQuotes(header.descriptor),
      ". Save real numbers, for example with array.astype(float)."));
}

absl::StatusOr<Labels> ParseLabels(const Bytes& file) {
  ASSIGN_OR_RETURN(const NpyHeader header, ParseNpyHeader(file.view));
  Labels labels{header.shape, {}};
  if (TypeOf(header) == "i8") {
    ASSIGN_OR_RETURN(labels.values,
                     ReadEach(header, 8, [&](int64_t i) { return ValueAt<int64_t>(header, i); }));
    return labels;
  }
  const auto label = [](auto name) { return GroupLabel(name); };
  const auto label_of_number = [](double number) { return GroupLabel(number); };
  ASSIGN_OR_RETURN(labels.values, ReadNames(file, header, label, label_of_number));
  return labels;
}

absl::StatusOr<std::vector<std::string>> ParseNameArray(const Bytes& file) {
  ASSIGN_OR_RETURN(const NpyHeader header, ParseNpyHeader(file.view));
  return ReadNames(
      file, header, [](std::string text) { return text; },
      [](double number) { return NumberText(number); });
}

std::string NpyHeaderBytes(const std::string& type, const std::vector<int64_t>& shape) {
  std::string header(kMagic);
  header += {1, 0, kWrittenHeaderSize - 10, 0};
  absl::StrAppend(&header, "{'descr': '<", type,
                  "', 'fortran_order': False, 'shape': ", TupleText(shape), "}");
  header.resize(kWrittenHeaderSize - 1, ' ');
  return header + "\n";
}

absl::Status WriteNameArray(const std::string& path, const std::vector<std::string>& names) {
  size_t length = 1;
  for (const std::string& name : names) length = std::max(length, CodePoints(name).size());
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  RETURN_IF_ERROR(file.Append(NpyHeaderBytes(absl::StrCat("U", length), {std::ssize(names)})));
  for (const std::string& name : names) {
    std::u32string codes = CodePoints(name);
    codes.resize(length);
    RETURN_IF_ERROR(file.Append(BytesOf(codes.data(), std::ssize(codes))));
  }
  return file.Commit();
}

template <typename T>
NpyWriter<T>::NpyWriter(OutputFile file, std::vector<int64_t> shape)
    : file_(std::move(file)), shape_(std::move(shape)) {}

template <typename T>
absl::StatusOr<NpyWriter<T>> NpyWriter<T>::Create(const std::string& path,
                                                  std::vector<int64_t> item_shape) {
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  item_shape.insert(item_shape.begin(), 0);
  RETURN_IF_ERROR(file.Append(HeaderBytes<T>(item_shape)));
  return NpyWriter(std::move(file), std::move(item_shape));
}

template <typename T>
absl::Status NpyWriter<T>::Append(const T* values, int64_t items) {
  shape_[0] += items;
  return file_.Append(BytesOf(values, items * Product(shape_, 1)));
}

template <typename T>
absl::Status NpyWriter<T>::AppendPart(const T* values, int64_t count) {
  partial_ += count;
  shape_[0] += partial_ / Product(shape_, 1);
  partial_ %= Product(shape_, 1);
  return file_.Append(BytesOf(values, count));
}

template <typename T>
absl::StatusOr<Bytes> NpyWriter<T>::ReadBack() {
  ASSIGN_OR_RETURN(Bytes bytes, file_.ReadBack());
  bytes.view.remove_prefix(kWrittenHeaderSize);
  return bytes;
}

template <typename T>
absl::Status NpyWriter<T>::Commit() {
  RETURN_IF_ERROR(file_.OverwriteStart(HeaderBytes<T>(shape_)));
  return file_.Commit();
}

template <typename T>
absl::Status WriteNpy(const std::string& path, const std::vector<int64_t>& shape, const T* values) {
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  RETURN_IF_ERROR(file.Append(HeaderBytes<T>(shape)));
  RETURN_IF_ERROR(file.Append(BytesOf(values, Product(shape))));
  return file.Commit();
}

template class NpyWriter<float>;
template class NpyWriter<double>;
template class NpyWriter<int64_t>;
template class NpyWriter<uint8_t>;
template class NpyWriter<int8_t>;
template class NpyWriter<Float16>;
template absl::Status WriteNpy(const std::string&, const std::vector<int64_t>&, const double*);
template absl::Status WriteNpy(const std::string&, const std::vector<int64_t>&, const int64_t*);

}  // namespace mixsense
