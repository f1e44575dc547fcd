#include "client/formats/table_advice.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

// Enough rows to see any pattern worth a warning, and enough columns for any that a person wrote.
constexpr int64_t kGlimpsedRows = 20'000;
constexpr size_t kGlimpsedColumns = 32;
// A table of ratings has little beside its two ids: a time, a title, a genre.
constexpr size_t kMostBesideResponse = 8;
// Fewer levels than this make a factor, not the side of a matrix.
constexpr double kShortestSide = 8;
// If chance would repeat so many pairs, then finding a tenth of that is no chance.
constexpr double kTellingRepeats = 10;
constexpr std::array kIdWords = {"user", "item", "movie", "product", "customer", "book", "song"};

// A number that rises with the date, if the text starts with one: 2024-05-31, 31.05.2024,
// 5/31/2024.
std::optional<double> DateOrder(const std::string& text, bool day_first) {
  const std::vector<std::string> parts = absl::StrSplit(text, absl::ByAnyChar("-/. T:"));
  std::array<int, 5> at = {};
  for (size_t i = 0; i < std::min(parts.size(), at.size()); ++i) {
    if (!absl::SimpleAtoi(parts[i], &at[i]) && i < 3) return std::nullopt;
  }
  if (parts.size() < 3 || (parts[0].size() != 4 && parts[2].size() != 4)) return std::nullopt;
  if (parts[0].size() != 4) {
    std::swap(at[0], at[2]);
    if (!day_first) std::swap(at[1], at[2]);
  }
  if (at[1] < 1 || at[1] > 12 || at[2] < 1 || at[2] > 31) return std::nullopt;
  return (at[0] * 12.0 + at[1]) * 31 + at[2] + (at[3] + at[4] / 60.0) / 24;
}

std::vector<double> DatesIn(const TextColumn& column) {
  for (const bool day_first : {true, false}) {
    std::vector<double> dates;
    for (const std::string& text : column.texts) {
      const std::optional<double> date = DateOrder(text, day_first);
      if (!date) break;
      dates.push_back(*date);
    }
    if (dates.size() < column.texts.size()) continue;
    std::vector<double> values;
    values.reserve(column.codes.size());
    for (const int32_t code : column.codes) {
      values.push_back(code == kNoName ? std::numeric_limits<double>::quiet_NaN() : dates[code]);
    }
    return values;
  }
  return {};
}

// The chance that two of these keys are equal, and how many distinct ones there are.
template <typename Key>
std::pair<double, double> Repeats(const std::vector<Key>& keys) {
  absl::flat_hash_map<Key, int64_t> seen;
  double pairs = 0;
  for (const Key key : keys) pairs += static_cast<double>(seen[key]++);
  const auto count = static_cast<double>(keys.size());
  return {pairs / (count * (count - 1) / 2), static_cast<double>(seen.size())};
}

bool SoundsLikeId(const std::string& name) {
  const std::string lower = absl::AsciiStrToLower(name);
  return absl::EndsWith(name, "Id") || absl::EndsWith(name, "ID") || absl::EndsWith(lower, "_id") ||
         std::any_of(kIdWords.begin(), kIdWords.end(), [&](const char* word) {
           return lower == word || lower == absl::StrCat(word, "id");
         });
}

// Ids come back many times each, but a pair of them hardly ever does, though most pairs are absent.
bool LookLikeSides(const LeftOutColumn& a, const LeftOutColumn& b, bool are_alone, double rows) {
  const auto [chance_a, levels_a] = Repeats(a.levels);
  const auto [chance_b, levels_b] = Repeats(b.levels);
  const auto is_side = [&](double chance) {
    return chance * kShortestSide < 1 && chance * rows > 1;
  };
  if (!is_side(chance_a) || !is_side(chance_b)) return false;
  std::vector<int64_t> pairs(a.levels.size());
  for (size_t i = 0; i < pairs.size(); ++i)
    pairs[i] = a.levels[i] * kGlimpsedRows * 2 + b.levels[i];
  const double chance = Repeats(pairs).first;
  // A column that follows from the other, as a title does from a film, is no second side.
  if (SoundsLikeId(a.name) && SoundsLikeId(b.name))
    return 2 * chance < std::min(chance_a, chance_b);
  const auto count = static_cast<double>(pairs.size());
  return are_alone && rows < 0.95 * levels_a * levels_b &&
         chance_a * chance_b * count * count / 2 >= kTellingRepeats &&
         chance * kTellingRepeats <= chance_a * chance_b;
}

}  // namespace

std::vector<int64_t> SpreadPositions(int64_t count) {
  const int64_t taken = std::min(count, kGlimpsedRows);
  std::vector<int64_t> positions(taken);
  for (int64_t i = 0; i < taken; ++i) {
    // An even step could keep in time with a column that repeats itself.
    const int64_t begin = i * count / taken;
    const uint64_t scrambled = (i * uint64_t{0x9E3779B97F4A7C15}) >> 33;
    positions[i] = begin + static_cast<int64_t>(scrambled) % ((i + 1) * count / taken - begin);
  }
  return positions;
}

std::vector<LeftOutColumn> Glimpse(const Table& table, const std::vector<std::string>& names,
                                   const std::vector<int>& columns,
                                   const std::vector<int64_t>& rows) {
  const std::vector<int> taken(columns.begin(),
                               columns.begin() + std::min(columns.size(), kGlimpsedColumns));
  std::vector<int> of_text = taken;
  std::erase_if(of_text, [&](int column) { return !table.columns[column].is_text(); });
  std::vector<TextColumn> texts = table.read_texts(of_text, &rows);
  auto text = texts.begin();
  std::vector<LeftOutColumn> glimpse;
  for (const int column : taken) {
    LeftOutColumn& seen = glimpse.emplace_back();
    seen.name = names[column];
    seen.is_text = table.columns[column].is_text();
    if (seen.is_text) {
      ToNames(*text);
      seen.values = DatesIn(*text);
      seen.levels = std::move(text++->codes);
      continue;
    }
    absl::flat_hash_map<double, int32_t> codes;
    for (const int64_t row : rows) {
      const double value = seen.values.emplace_back(table.row(row)[column]);
      seen.levels.push_back(std::isnan(value) ? kNoName
                                              : codes.emplace(value, codes.size()).first->second);
    }
  }
  return glimpse;
}

std::string EntriesAdvice(const Table& table, const ColumnRoles& roles) {
  std::vector<int> columns = roles.LeftOut();
  columns.insert(columns.end(), roles.features.begin(), roles.features.end());
  std::sort(columns.begin(), columns.end());
  if (columns.size() > kMostBesideResponse) return "";
  const std::vector<int64_t> rows = SpreadPositions(table.row_count());
  std::erase_if(columns, [&](int column) {
    return roles.categories.contains(column) ||
           (!table.columns[column].is_text() &&
            std::any_of(rows.begin(), rows.end(), [&](auto row) {
              return table.row(row)[column] > std::floor(table.row(row)[column]);
            }));
  });
  if (columns.size() < 2) return "";
  return EntriesAdvice(Glimpse(table, roles.names, columns, rows), std::ssize(roles.features),
                       table.row_count());
}

std::string EntriesAdvice(const std::vector<LeftOutColumn>& ids, int64_t feature_count,
                          int64_t row_count) {
  if (ids.size() > kMostBesideResponse) return "";
  const bool are_alone = feature_count <= 3;
  for (auto row = ids.begin(); row != ids.end(); ++row) {
    for (auto col = row + 1; col != ids.end(); ++col) {
      if (!LookLikeSides(*row, *col, are_alone, static_cast<double>(row_count))) continue;
      return absl::StrCat("The columns ", InQuotes(row->name), " and ", InQuotes(col->name),
                          " look like ids, as in a table of ratings, and a regression on ids means "
                          "nothing. To complete the matrix that they index, give --row ",
                          Argument(row->name), " --col ", Argument(col->name), ".");
    }
  }
  return "";
}

std::string MatrixAdvice(const Table& table) {
  int with_holes = 0;
  for (const ColumnCensus& column : table.columns) {
    with_holes += column.numbers > 0 && column.numbers + column.texts < table.row_count() ? 1 : 0;
  }
  return with_holes >= 3 && 2 * with_holes > table.width()
             ? " If the table is itself a matrix with holes to fill, give --matrix."
             : "";
}

}  // namespace mixsense
