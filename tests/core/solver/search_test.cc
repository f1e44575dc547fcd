#include <gtest/gtest.h>

#include "core/model/matching.h"
#include "core/simulate/planted.h"
#include "core/solver/designs/dense/message_passing.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

Mixture Planted(int components) {
  return PlantMixture({.shape = {16, 16}, .components = components, .noise_sd = 0.05, .seed = 6})
      .value();
}

TEST(Search, MessagesLeadFromARandomStartToNearTheTruth) {
  const Problem problem = ProblemOf(DrawSamples(Planted(2), 0, 1500, 6).samples);
  Random random(6);
  Candidate candidate = RandomStart(problem, 2, 1, random);
  ASSERT_TRUE(PassMessages(problem, PatientRules(), candidate));
  for (const double error : RelativeErrors(ToMixture(problem, candidate), Planted(2)))
    EXPECT_LT(error, 0.1);
}

TEST(Search, OnePartShowsASplitOnlyIfItStandsForTwoMatrices) {
  for (const int components : {1, 2}) {
    const Problem problem = ProblemOf(DrawSamples(Planted(components), 0, 8000, 7).samples);
    EXPECT_EQ(HiddenSpread(problem, FitOnePart(problem), 0) > 0, components == 2);
  }
}

}  // namespace
}  // namespace mixsense
