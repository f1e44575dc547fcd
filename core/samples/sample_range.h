#ifndef CORE_SAMPLES_SAMPLE_RANGE_H_
#define CORE_SAMPLES_SAMPLE_RANGE_H_

#include <cstdint>

namespace mixsense {

// The samples of a stream that are numbered from `begin` up to, but not including, `end`.
struct SampleRange {
  int64_t begin = 0;
  int64_t end = 0;

  int64_t count() const { return end - begin; }
  bool operator==(const SampleRange&) const = default;
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_SAMPLE_RANGE_H_
