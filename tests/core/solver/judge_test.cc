#include "core/solver/judge/judge.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

namespace mixsense {
namespace {

using ::testing::HasSubstr;
using Codes = std::vector<std::string>;

// Two lines of counts that raise no doubt. The lighter comes first, so the judge renumbers them.
class Judged : public testing::Test {
 protected:
  Judged() {
    Mixture& mixture = entrant_.estimate.mixture;
    mixture.shape = {1, 1};
    mixture.family = Family::kPoisson;
    for (const double weight : {0.4, 0.6}) {
      Component& component = mixture.components.emplace_back();
      component.SetMatrix(Matrix::Constant(1, 1, 10 * weight), Matrix::Ones(1, 1));
      component.weight = weight;
      component.relative_error = 0.01;
      facts().parts.push_back({.mass = 1000 * weight, .unknowns = 2, .variance = 1, .error = 0.01});
    }
    entrant_.responsibilities = Eigen::RowVector2d(0.25, 0.75);
    entrant_.estimate.samples_used = 1000;
    facts().samples = 1000;
  }

  Facts& facts() { return entrant_.facts; }

  FitResult Expect(EstimateStatus status, const Codes& codes) {
    FitResult result = Judge(entrant_, options_);
    Codes found;
    for (const Finding& finding : result.estimate.findings) found.push_back(finding.code);
    EXPECT_EQ(ToString(result.estimate.status), ToString(status));
    EXPECT_EQ(found, codes);
    return result;
  }
  Finding ExpectOne(EstimateStatus status, const std::string& code) {
    return Expect(status, {code}).estimate.findings.at(0);
  }

  Entrant entrant_;
  FitOptions options_;
};

TEST_F(Judged, FactsWithoutDoubtAreConvergedAndNumberedByWeight) {
  const FitResult result = Expect(EstimateStatus::kConverged, {});
  EXPECT_EQ(result.estimate.mixture.components[0].id, 1);
  EXPECT_EQ(result.estimate.mixture.components[0].weight, 0.6);
  EXPECT_EQ(result.responsibilities(0, 0), 0.75);
  EXPECT_FALSE(result.estimate.samples_needed.has_value());
}

TEST_F(Judged, TooFewSamplesComeBeforeAnUnsettledLoopAndSayHowManyAreNeeded) {
  facts().least_samples = 1001;
  facts().usual_samples = 4321;
  facts().stop = Stop::kOutOfSteps;
  EXPECT_EQ(
      Expect(EstimateStatus::kInsufficientSamples, {"too_few_samples"}).estimate.samples_needed,
      4400);
}

TEST_F(Judged, AFitThatGainsNothingOverAConstantHasTooFewSamples) {
  facts().gain = 0;
  ExpectOne(EstimateStatus::kInsufficientSamples, "too_few_samples");
}

TEST_F(Judged, ALoopThatHasNotSettledIsNotConverged) {
  facts().steps = 12;
  for (const Stop stop : {Stop::kOutOfSteps, Stop::kCollapsed, Stop::kHopeless, Stop::kCancelled}) {
    facts().stop = stop;
    EXPECT_THAT(ExpectOne(EstimateStatus::kNotConverged, "still_moving").text,
                HasSubstr("after 12 iterations"));
  }
}

TEST_F(Judged, ManyUnexplainedSamplesAreNotConverged) {
  facts().stray_share = 0.4;
  ExpectOne(EstimateStatus::kNotConverged, "many_unexplained");
}

TEST_F(Judged, AnEstimateFromMomentsIsProvisional) {
  JudgeProvisional(true, entrant_.estimate);
  EXPECT_EQ(entrant_.estimate.status, EstimateStatus::kProvisional);
  EXPECT_TRUE(entrant_.estimate.findings.empty());
  JudgeProvisional(false, entrant_.estimate);
  EXPECT_TRUE(entrant_.estimate.Has("nonstandard_designs"));
}

TEST_F(Judged, OverdispersionNeedsAClearGainAndNamesTheFamily) {
  facts().freer = {.name = "negbin", .worth = kClearGain - 0.1};
  Expect(EstimateStatus::kConverged, {});
  facts().freer.worth = kClearGain;
  EXPECT_THAT(ExpectOne(EstimateStatus::kConverged, "overdispersed").text,
              HasSubstr("--family negbin"));
}

TEST_F(Judged, AComponentOfZerosIsExcessZerosAndNeitherSeparableNorImprecise) {
  facts().parts[0].zero_share = 0.99;
  facts().parts[0].error = 3;
  facts().separable = true;
  entrant_.estimate.mixture.components[0].relative_error = 25;
  EXPECT_EQ(ExpectOne(EstimateStatus::kConverged, "excess_zeros").component, 2);
}

TEST_F(Judged, AComponentIsImpreciseOnlyIfItsPredictionsAreToo) {
  entrant_.estimate.mixture.components[1].relative_error = 25;
  Expect(EstimateStatus::kConverged, {});
  facts().parts[1].error = 3;
  EXPECT_EQ(ExpectOne(EstimateStatus::kConverged, "imprecise_component").component, 1);
}

TEST_F(Judged, GatesThatRuleAComponentOutAreSeparable) {
  facts().separable_gates = true;
  EXPECT_THAT(ExpectOne(EstimateStatus::kConverged, "separable").text, HasSubstr("gates"));
}

TEST_F(Judged, TheHeaviestComponentIsRepeatedUpToTheGivenNumber) {
  options_.components = 4;
  const FitResult result =
      Expect(EstimateStatus::kNotConverged,
             {"components_not_separated", "spare_component", "spare_component"});
  const std::vector<Component>& components = result.estimate.mixture.components;
  ASSERT_EQ(components.size(), 4U);
  for (int k = 0; k < 4; ++k) {
    EXPECT_NEAR(components[k].weight, k == 0 ? 0.4 : 0.2, 1e-12);
    EXPECT_NEAR(components[k].Norm(), k == 0 ? 4 : 6, 1e-12);
    EXPECT_NEAR(result.responsibilities(0, k), 0.25, 1e-12);
  }
}

TEST_F(Judged, AnExactFitWithASpareComponentIsConverged) {
  options_.components = 3;
  for (PartFacts& part : facts().parts) part.variance = 0;
  ExpectOne(EstimateStatus::kConverged, "spare_component");
}

}  // namespace
}  // namespace mixsense
