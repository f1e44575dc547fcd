// A sum of single entries of a matrix that is too large to form.
#ifndef CORE_MOMENTS_SPARSE_SUM_H_
#define CORE_MOMENTS_SPARSE_SUM_H_

#include <cstdint>
#include <memory>
#include <vector>

namespace mixsense {

// It is kept as a few sorted runs of falling length. They are immutable and shared, so a copy costs
// next to nothing, and adding a batch costs O(log N) for each of its terms. Its size follows the
// entries that it holds now, however many have been taken out.
class SparseSum {
 public:
  struct Term {
    int32_t row = 0;
    int32_t col = 0;
    int64_t count = 0;  // Of the samples in `value`. -1 takes out one that was added before.
    double value = 0;
  };

  void Add(std::vector<Term> terms);
  // One for each entry that holds samples, row after row.
  std::vector<Term> Terms() const;

 private:
  std::vector<std::shared_ptr<const std::vector<Term>>> runs_;
};

}  // namespace mixsense

#endif  // CORE_MOMENTS_SPARSE_SUM_H_
