// Times single passes over the samples in a folder, and prints the seconds as JSON.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>

#include "client/formats/input.h"
#include "core/algebra/random.h"
#include "core/kernels/kernels.h"
#include "core/samples/map_merge.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

double BestSeconds(absl::FunctionRef<void()> pass) {
  double best = HUGE_VAL;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const auto start = std::chrono::steady_clock::now();
    pass();
    best = std::min(
        best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return best;
}

// The unit of all speed figures: every thread does nothing but read its share of the designs.
void ReadPass(const Samples& samples) {
  const int64_t width = samples.design().width();
  MapSum(samples.count(), {.per_sample = width}, [&](int64_t begin, int64_t end) {
    double sum = 0;
    ForEachBlock(samples, begin, end, end - begin, [&](const SampleBlock& block, int64_t) {
      WithFloats(block, [&](const auto* designs) {
        sum += SumOfMagnitudes(designs, block.count * width);
      });
    });
    return sum;
  });
}

void PrintTimes(const Samples& samples) {
  const Matrix models = Random(1).Normal(samples.design().width(), 3);
  const Vector responses = Responses(samples);
  const auto fused = [&](Precision precision) {
    return BestSeconds([&] {
      MeasureAndCombine(samples, models, precision, [&](int64_t first, Eigen::Ref<Matrix> values) {
        values.colwise() -= responses.segment(first, values.rows());
      });
    });
  };
  std::cout << "{\"read\": " << BestSeconds([&] { ReadPass(samples); })
            << ", \"fused_float32\": " << fused(Precision::kSingle)
            << ", \"fused_float64\": " << fused(Precision::kDouble) << ", \"residuals_float64\": "
            << BestSeconds([&] { Measure(samples, models, Precision::kDouble); });
  WithThreads(1, [&] {
    std::cout << ", \"read_one_thread\": " << BestSeconds([&] { ReadPass(samples); })
              << ", \"fused_float32_one_thread\": " << fused(Precision::kSingle) << "}\n";
  });
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  const auto input = mixsense::ReadInput(argc == 2 ? argv[1] : "", {});
  if (!input.ok()) {
    std::cerr << "usage: time_passes FOLDER: " << input.status().message() << "\n";
    return 2;
  }
  mixsense::PrintTimes(input->samples);
}
