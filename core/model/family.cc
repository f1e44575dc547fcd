#include "core/model/family.h"

#include <array>
#include <cmath>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/model/density.h"
#include "core/samples/samples.h"

namespace mixsense {
namespace {

// In the order of Family.
constexpr std::array kDensities = {GaussianDensity, StudentDensity, BinomialDensity,
                                   PoissonDensity};

}  // namespace

const Density& DensityOf(Family family) { return kDensities[static_cast<size_t>(family)](); }

double LogGamma(double x) {
  int sign = 0;
  return lgamma_r(x, &sign);
}

std::string ToString(Family family) { return DensityOf(family).name(); }

absl::StatusOr<Family> ParseFamily(absl::string_view text) {
  std::vector<std::string> names;
  for (size_t i = 0; i < kDensities.size(); ++i) {
    if (names.emplace_back(kDensities[i]().name()) == text) return static_cast<Family>(i);
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a family. Use one of ", absl::StrJoin(names, ", "), "."));
}

bool HasNoiseLevel(Family family) { return DensityOf(family).has_noise_level(); }

std::optional<ResponseFault> FindResponseFault(Family family, const Samples& samples) {
  const Density& density = DensityOf(family);
  if (density.has_noise_level()) return std::nullopt;
  int64_t position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count && block.responses != nullptr; ++i) {
      const double y = block.responses[i];
      if (const auto fault = density.FaultOf(y, block.trials == nullptr ? 1 : block.trials[i])) {
        return ResponseFault{position + i, absl::StrCat("y is ", y, ", but the family ",
                                                        density.name(), " ", *fault)};
      }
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
