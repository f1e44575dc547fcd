#include "core/model/family.h"

#include <array>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/model/noise/additive.h"
#include "core/model/noise/counts.h"

namespace mixsense {
namespace {

// In the order of Family.
constexpr std::array kNoises = {GaussianNoise,    StudentNoise,  BinomialNoise,
                                PoissonNoise,     FlexibleNoise, NegativeBinomialNoise,
                                BetaBinomialNoise};

}  // namespace

const Noise& NoiseOf(Family family) { return kNoises[static_cast<size_t>(family)](); }

std::vector<const Noise*> NoisesFor(std::optional<Family> family) {
  if (family) return {&NoiseOf(*family)};
  return {&GaussianNoise(), &StudentNoise()};
}

std::string ToString(Family family) { return NoiseOf(family).name(); }

absl::StatusOr<Family> ParseFamily(absl::string_view text) {
  std::vector<std::string> names;
  for (const auto noise : kNoises) {
    if (names.emplace_back(noise().name()) == text) return noise().family();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a family. Use one of ", absl::StrJoin(names, ", "), "."));
}

bool HasNoiseLevel(Family family) { return &NoiseOf(family).start() == &GaussianNoise(); }

std::optional<ResponseFault> FindResponseFault(Family family, const Samples& samples) {
  const Noise& noise = NoiseOf(family);
  int64_t position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count && block.responses != nullptr; ++i) {
      if (auto fault = noise.FaultOf(block.responses[i], block.trials ? block.trials[i] : 1,
                                     block.offsets ? block.offsets[i] : 0))
        return ResponseFault{position + i, *std::move(fault)};
    }
    position += block.count;
  }
  return std::nullopt;
}

absl::Status CheckResponses(Family family, const Samples& samples) {
  const std::optional<ResponseFault> fault = FindResponseFault(family, samples);
  if (!fault) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("sample ", fault->position, " (counting from 0): ", fault->reason));
}

}  // namespace mixsense
