// Cells that name something: the levels of a factor, and the rows and columns of a matrix.
#ifndef CLIENT_FORMATS_NAMES_H_
#define CLIENT_FORMATS_NAMES_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/string_view.h"

namespace mixsense {

// Distinct texts, numbered in the order of their coming.
class Dictionary {
 public:
  Dictionary() = default;
  explicit Dictionary(const std::vector<std::string>& texts);

  int32_t Code(std::string_view text) {
    const auto found = codes_.find(absl::string_view(text.data(), text.size()));
    return found != codes_.end() ? found->second : Add(text);
  }
  const std::vector<std::string>& texts() const { return texts_; }

 private:
  int32_t Add(std::string_view text);

  absl::flat_hash_map<std::string, int32_t> codes_;
  std::vector<std::string> texts_;
};

inline constexpr int32_t kNoName = -1;

// A column's cells, as positions in a list of texts.
struct TextColumn {
  std::vector<std::string> texts;
  std::vector<int32_t> codes;
};

// The cell without the spaces around it, and "7" for "7.0". Empty if the cell is missing. Unlike
// among numbers, "None" is a name.
std::string NameIn(std::string_view cell);

// Turns the texts into distinct names, and the code of each missing cell into kNoName.
void ToNames(TextColumn& column);

// Renumbers the names: first come the `known` ones, and then the others that some row which is not
// `skipped` has. Those are sorted, by value if all are numbers.
void OrderNames(const std::vector<std::string>& known, const std::vector<bool>& skipped,
                TextColumn& column);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_NAMES_H_
