#include "core/samples/team.h"

#include <algorithm>
#include <bit>

#include "core/samples/threads.h"

namespace mixsense {

double Total(const Samples& samples, double own) {
  if (samples.team() != nullptr) samples.team()->Sum({&own, 1});
  return own;
}

Matrix Total(const Samples& samples, Matrix own) {
  if (samples.team() != nullptr) samples.team()->Sum(absl::MakeSpan(own.data(), own.size()));
  return own;
}

Matrix GatherRows(const Samples& samples, Matrix own) {
  if (samples.team() == nullptr) return own;
  const Vector records = Flatten(own);
  const std::vector<double> all =
      samples.team()->Gather(absl::MakeSpan(records.data(), records.size()));
  return Unflatten(Eigen::Map<const Vector>(all.data(), std::ssize(all)),
                   std::ssize(all) / own.cols(), own.cols());
}

// The bits of numbers that are not negative sort as the numbers do. Each round counts one more byte
// of them, and keeps the values that agree with the wanted one so far.
double NthSmallest(const Samples& samples, Vector own, int64_t place) {
  constexpr double kFewEnough = 256;
  for (int shift = 56; samples.team() != nullptr; shift -= 8) {
    const auto byte_of = [=](double value) {
      return (std::bit_cast<uint64_t>(value) >> shift) & 255;
    };
    Vector counts = Vector::Zero(256);
    for (const double value : own) counts[byte_of(value)] += 1;
    counts = Total(samples, counts);
    uint64_t wanted = 0;
    for (; wanted < 255 && place >= counts[wanted]; ++wanted) place -= std::lround(counts[wanted]);
    const auto differs = [&](double value) { return byte_of(value) != wanted; };
    Eigen::Index kept = std::remove_if(own.begin(), own.end(), differs) - own.begin();
    if (shift == 0) {  // They are all the same.
      kept = std::min<Eigen::Index>(kept, 1);
      place = 0;
    }
    own.conservativeResize(kept);
    if (shift == 0 || counts[wanted] <= kFewEnough) {
      own = GatherRows(samples, own);
      break;
    }
  }
  std::nth_element(own.data(), own.data() + place, own.data() + own.size());
  return own[place];
}

void ForEachTask(const Samples& samples, int64_t count, absl::FunctionRef<void(int64_t)> task) {
  if (samples.team() == nullptr) {
    ParallelFor(count, task);
    return;
  }
  for (int64_t index = 0; index < count; ++index) task(index);
}

}  // namespace mixsense
