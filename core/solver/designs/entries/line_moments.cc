#include "core/solver/designs/entries/line_moments.h"

#include <algorithm>

#include "core/samples/map_merge.h"

namespace mixsense {
namespace {

// The kernels take lines in batches of at most this many, and a part of the work is whole batches.
constexpr int64_t kBatchOfLines = 16;

template <typename Map>
auto SumOverBatches(int64_t lines, int64_t work, Map map) {
  const int64_t batches = (lines + kBatchOfLines - 1) / kBatchOfLines;
  return MapSum(batches, {.per_sample = 1 + work / batches / 2}, [&](int64_t begin, int64_t end) {
    return map(begin * kBatchOfLines, std::min(end * kBatchOfLines, lines));
  });
}

}  // namespace

LineMoments::LineMoments(int64_t count, int size, bool precise)
    : count_(count), size_(size), precise_(precise) {
  const int64_t per_line = sizeof(CacheLine) / (precise ? sizeof(double) : sizeof(float));
  const int64_t cache_lines = (size * (size + 1) / 2 + per_line - 1) / per_line;
  stride_ = cache_lines * per_line;
  memory_.resize(count * cache_lines);
}

template <typename Visit>
void LineMoments::WithRecords(Visit visit) const {
  SumOverBatches(count_, 4 * count_ * stride_, [&](int64_t begin, int64_t end) {
    for (int64_t line = begin; line < end; ++line) {
      precise_ ? visit(line, record<double>(line)) : visit(line, record<float>(line));
    }
    return 0;
  });
}

Matrix LineMoments::Means() const {
  Matrix means(size_, count_);
  WithRecords([&](int64_t line, const auto* from) { std::copy_n(from, size_, &means(0, line)); });
  return means;
}

Array LineMoments::Expect(const Matrix& form) const {
  Vector packed = Vector::Zero(stride_);
  for (int b = 0; b < size_; ++b) {
    for (int a = b; a < size_; ++a) packed[Place(size_, a, b)] = (a == b ? 1 : 2) * form(a, b);
  }
  Array values(count_);
  const Rows<const double> forms{packed.data(), 1, stride_};
  const Rows<double> out{values.data(), 1, count_};
  precise_ ? DotRows(Rows<const double>{record<double>(0), count_, stride_}, forms, out)
           : DotRows(Rows<const float>{record<float>(0), count_, stride_}, forms, out);
  return values;
}

LineMoments LineMoments::WithFactors(const Matrix& factors, bool precise) const {
  const auto added = static_cast<int>(factors.cols());
  const int size = size_ + added;
  const int effect = size_ - 1;  // The new factors take its place, and it stays the last.
  const auto is_new = [&](int a) { return a >= effect && a < effect + added; };
  LineMoments grown(count_, size, precise);
  WithRecords([&](int64_t line, const auto* from) {
    const auto fill = [&](auto* to) {
      for (int a = 0; a < size; ++a) {
        to[a] = is_new(a) ? factors(line, a - effect) : from[std::min(a, effect)];
      }
      for (int b = 1; b < size; ++b) {
        for (int a = b; a < size; ++a) {
          to[Place(size, a, b)] =
              is_new(a) || is_new(b) ? to[a] * to[b]
                                     : from[Place(size_, std::min(a, effect), std::min(b, effect))];
        }
      }
    };
    precise ? fill(grown.record<double>(line)) : fill(grown.record<float>(line));
  });
  return grown;
}

LineMoments LineMoments::Mapped(const Matrix& map) const {
  LineMoments mapped(count_, static_cast<int>(map.rows()), precise_);
  SumOverBatches(count_, count_ * map.size() * size_, [&](int64_t begin, int64_t end) {
    MapLineRange(*this, map, begin, end, mapped);
    return 0;
  });
  return mapped;
}

LineTotals& LineTotals::operator+=(const LineTotals& other) {
  moments += other.moments;
  by_popularity += other.by_popularity;
  scores += other.scores;
  tame_scores += other.tame_scores;
  log_variances += other.log_variances;
  log_determinant += other.log_determinant;
  return *this;
}

LineTotals SolveLines(const LineProblem& problem, LineMoments& own, Array& squares) {
  const LineMoments& others = problem.others;
  const int64_t count = problem.lines.count();
  if (own.size() != others.size() || own.precise() != others.precise()) {
    own = {};
    own = LineMoments(count, others.size(), others.precise());
  }
  squares.resize(count);
  const int64_t work = own.stride() * (problem.lines.starts.back() + count * own.size());
  return SumOverBatches(count, work, [&](int64_t begin, int64_t end) {
    return SolveLineRange(problem, begin, end, own, squares);
  });
}

}  // namespace mixsense
