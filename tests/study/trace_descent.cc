// Repeats the paper's experiments, and prints each true error as a line of CSV:
//   trace,NOISE,ITERATION,ERROR_1,ERROR_2,ERROR_3   along one descent
//   final,NOISE,TRIAL,LARGEST_ERROR                 after a whole run
#include <algorithm>
#include <cmath>
#include <iostream>
#include <memory>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "core/algebra/random.h"
#include "core/model/matching.h"
#include "core/samples/passes.h"
#include "core/simulate/planted.h"
#include "core/solver/paper/paper_method.h"
#include "core/solver/paper/scaled_tgd.h"
#include "core/solver/paper/tensor_method.h"

namespace mixsense {
namespace {

// The same designs with noise added to the responses; drawing designs costs more than a descent.
Samples WithNoise(const Samples& clean, double noise_sd, Random& random) {
  const auto arrays = std::make_shared<std::pair<Samples, Vector>>(
      clean, Responses(clean) + noise_sd * random.Normal(clean.count(), 1));
  SampleBlock block = clean.blocks()[0];
  block.responses = arrays->second.data();
  return {clean.design(), {block}, arrays};
}

Mixture Recover(const Samples& samples, uint64_t seed, ScaledTgdOptions descent) {
  FitOptions options;
  options.components = 3;
  options.rank = {2};
  // As in the paper's experiments, the step and the truncation use the true weights.
  options.component_weights = {1, 1, 1};
  descent.recount_weights = false;
  Mixture start = StartByPaper(samples, samples, options, TensorMethod(seed, false)).value();
  return RefineByScaledTgd(samples, std::move(start), descent).mixture;
}

void RunTrial(int side, int trial, uint64_t seed) {
  const Mixture truth = PlantMixture({.shape = {side, side}, .seed = seed}).value();
  const Samples clean = DrawSamples(truth, 0, 90 * side * 2 * 3, seed).samples;
  Random random(seed, ~uint64_t{1});
  for (const double noise_sd : {0.0, 1e-5}) {
    if (trial > 0) break;
    int iteration = 0;
    const auto print = [&](const Mixture& iterate) {
      std::cout << "trace," << noise_sd << "," << iteration++ << ","
                << absl::StrJoin(RelativeErrors(iterate, truth), ",") << "\n";
    };
    Recover(WithNoise(clean, noise_sd, random), seed,
            {.max_iterations = 80, .stop_early = false, .on_iterate = print});
  }
  for (int power = -9; power <= -1; power += 2) {
    const double noise_sd = std::pow(10.0, power);
    const std::vector<double> errors =
        RelativeErrors(Recover(WithNoise(clean, noise_sd, random), seed, {}), truth);
    std::cout << "final," << noise_sd << "," << trial << ","
              << *std::max_element(errors.begin(), errors.end()) << std::endl;
  }
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  int side = 0;
  int trials = 0;
  uint64_t seed = 0;
  if (argc != 4 || !absl::SimpleAtoi(argv[1], &side) || !absl::SimpleAtoi(argv[2], &trials) ||
      !absl::SimpleAtoi(argv[3], &seed) || side < 6) {
    std::cerr << "usage: trace_descent SIDE TRIALS SEED, with a SIDE of 6 or more\n";
    return 2;
  }
  for (int trial = 0; trial < trials; ++trial) mixsense::RunTrial(side, trial, seed + trial);
}
