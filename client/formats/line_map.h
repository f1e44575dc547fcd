// The line of a file on which each row of a table starts.
#ifndef CLIENT_FORMATS_LINE_MAP_H_
#define CLIENT_FORMATS_LINE_MAP_H_

#include <algorithm>
#include <cstdint>
#include <vector>

namespace mixsense {

// Takes memory only where rows do not follow one another line by line.
class LineMap {
 public:
  int64_t size() const { return size_; }

  int64_t operator[](int64_t row) const {
    const auto after = std::partition_point(runs_.begin(), runs_.end(),
                                            [row](const Run& run) { return run.row <= row; });
    return after[-1].line + row - after[-1].row;
  }

  // Adds `count` rows on the lines from `line` on.
  void Append(int64_t line, int64_t count = 1) {
    if (runs_.empty() || runs_.back().line + size_ - runs_.back().row != line) {
      runs_.push_back({size_, line});
    }
    size_ += count;
  }

  void Append(const LineMap& more) {
    for (size_t i = 0; i < more.runs_.size(); ++i) {
      const int64_t end = i + 1 < more.runs_.size() ? more.runs_[i + 1].row : more.size_;
      Append(more.runs_[i].line, end - more.runs_[i].row);
    }
  }

 private:
  struct Run {
    int64_t row;
    int64_t line;
  };

  std::vector<Run> runs_;
  int64_t size_ = 0;
};

}  // namespace mixsense

#endif  // CLIENT_FORMATS_LINE_MAP_H_
