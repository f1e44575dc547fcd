#include "core/model/family.h"

#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/samples/samples.h"

namespace mixsense {

std::string ToString(Family family) {
  constexpr const char* kNames[] = {"gaussian", "student", "binomial", "poisson"};
  return kNames[static_cast<int>(family)];
}

absl::StatusOr<Family> ParseFamily(absl::string_view text) {
  for (const Family family :
       {Family::kGaussian, Family::kStudent, Family::kBinomial, Family::kPoisson}) {
    if (text == ToString(family)) return family;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a family. Use gaussian, student, binomial or poisson."));
}

bool HasNoiseLevel(Family family) {
  return family == Family::kGaussian || family == Family::kStudent;
}

std::optional<ResponseFault> FindResponseFault(Family family, const Samples& samples) {
  if (HasNoiseLevel(family)) return std::nullopt;
  int64_t position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count && block.responses != nullptr; ++i) {
      const double y = block.responses[i];
      const double most = family == Family::kPoisson ? HUGE_VAL
                          : block.trials             ? block.trials[i]
                                                     : 1;
      if (y >= 0 && y <= most && y == std::floor(y)) continue;
      return ResponseFault{position + i,
                           absl::StrCat("y is ", y, ", which the family ", ToString(family),
                                        " cannot give. Correct it, or choose another family.")};
    }
    position += block.count;
  }
  return std::nullopt;
}

}  // namespace mixsense
