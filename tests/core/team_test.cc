#include "core/samples/team.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <barrier>
#include <thread>

#include "core/algebra/random.h"
#include "core/model/matching.h"
#include "core/samples/passes.h"
#include "core/samples/validation.h"
#include "core/simulate/planted.h"
#include "core/solver/fit.h"

namespace mixsense {
namespace {

// Where the threads that stand in for processes meet.
struct Meeting {
  explicit Meeting(int size) : offers(size), all_here(size) {}

  std::vector<absl::Span<const double>> offers;
  std::barrier<> all_here;
  int64_t numbers_sent = 0;  // By rank 0.
};

class ThreadTeam : public Team {
 public:
  ThreadTeam(int rank, Meeting& meeting) : rank_(rank), meeting_(meeting) {}

  int rank() const override { return rank_; }
  int size() const override { return static_cast<int>(meeting_.offers.size()); }

  void Sum(absl::Span<double> values) const override {
    const std::vector<double> all = Gather(values);
    ASSERT_EQ(all.size(), values.size() * size());
    std::fill(values.begin(), values.end(), 0);
    for (size_t i = 0; i < all.size(); ++i) values[i % values.size()] += all[i];
  }

  std::vector<double> Gather(absl::Span<const double> values) const override {
    meeting_.offers[rank_] = values;
    if (rank_ == 0) meeting_.numbers_sent += std::ssize(values);
    meeting_.all_here.arrive_and_wait();
    std::vector<double> all;
    for (const auto offer : meeting_.offers) all.insert(all.end(), offer.begin(), offer.end());
    meeting_.all_here.arrive_and_wait();
    return all;
  }

 private:
  int rank_;
  Meeting& meeting_;
};

// Runs work(view) for each member. A view has no designs outside the member's share, so reading one
// would crash. Returns how many numbers the first member sent.
template <typename Work>
int64_t InTeam(int size, const Samples& samples, Work work) {
  Meeting meeting(size);
  std::vector<std::jthread> members;
  members.reserve(size);
  for (int rank = 0; rank < size; ++rank) {
    members.emplace_back([&, rank] {
      const auto team = std::make_shared<ThreadTeam>(rank, meeting);
      const SampleRange share = team->Share(samples.count());
      std::vector<SampleBlock> blocks = {samples.BlockAt(0, share.begin),
                                         samples.BlockAt(share.begin, share.end)};
      blocks[0].designs = nullptr;
      if (share.end < samples.count()) {
        blocks.emplace_back(samples.BlockAt(share.end, samples.count())).designs = nullptr;
      }
      work(Samples(samples.design(), blocks, nullptr).SharedBy(team));
    });
  }
  members.clear();
  return meeting.numbers_sent;
}

struct TeamCase {
  const char* name;
  Design design;
  int64_t samples;
  double noise = 0;
  Method method = Method::kAuto;
  int64_t groups = 0;  // How many; their members are scattered over all ranks.
  bool given = false;
};

void PrintTo(const TeamCase& problem, std::ostream* out) { *out << problem.name; }

Samples DrawFor(const TeamCase& problem) {
  const Shape shape = problem.design.shape;
  const Mixture truth =
      PlantMixture({.shape = shape, .components = 2, .rank = {shape.is_vector() ? 1 : 2}}).value();
  Random random(5);
  Matrix records = random.Normal(problem.design.width(), problem.samples);
  if (problem.design.kind == DesignKind::kEntry) {
    for (double& index : records.reshaped()) index = static_cast<double>(random.Below(shape.rows));
  }
  const std::vector<double> designs(records.data(), records.data() + records.size());
  std::vector<FactorPair> models;
  for (const Component& part : truth.components) models.push_back({part.left, part.right});
  const Matrix values = Measure(Samples::Own(problem.design, designs, {}), models);
  std::vector<double> responses(problem.samples);
  std::vector<double> weights(problem.samples, 1);
  std::vector<int64_t> groups;
  for (int64_t i = 0; i < problem.samples; ++i) {
    if (problem.groups > 0) groups.push_back(i % problem.groups);
    responses[i] = values(i, groups.empty() ? random.Below(2) : groups[i] % 2) +
                   problem.noise * random.Normal(1, 1)(0, 0);
  }
  weights[3] = 0;
  return Samples::Own(problem.design, designs, responses, weights, groups);
}

class TeamFit : public testing::TestWithParam<TeamCase> {};

TEST_P(TeamFit, GivesEveryMemberTheResultOfOneProcess) {
  const Samples samples = DrawFor(GetParam());
  FitOptions options;
  options.method = GetParam().method;
  options.threads = 1;
  if (GetParam().given) options.components = 2;
  const FitResult alone = Fit(samples, options).value();
  InTeam(3, samples, [&](const Samples& shared) {
    const FitResult together = Fit(shared, options).value();
    const Estimate& estimate = together.estimate;
    EXPECT_EQ(estimate.status, alone.estimate.status);
    EXPECT_EQ(estimate.warnings, alone.estimate.warnings);
    ASSERT_EQ(estimate.mixture.components.size(), alone.estimate.mixture.components.size());
    EXPECT_THAT(RelativeErrors(estimate.mixture, alone.estimate.mixture),
                testing::Each(testing::Lt(1e-8)));
    EXPECT_TRUE(together.responsibilities.isApprox(alone.responsibilities, 1e-6));
    if (GetParam().noise == 0) return;
    EXPECT_NEAR(*estimate.log_likelihood, *alone.estimate.log_likelihood, 1e-5);
    EXPECT_NEAR(*estimate.mixture.components[0].relative_error /
                    *alone.estimate.mixture.components[0].relative_error,
                1, 1e-4);
  });
}

constexpr Design kDenseMatrices{.shape = {10, 8}};

INSTANTIATE_TEST_SUITE_P(
    EachMethodAndKind, TeamFit,
    testing::Values(TeamCase{"Dense", kDenseMatrices, 1500},
                    TeamCase{"DenseWithNoise", kDenseMatrices, 1500, 0.1},
                    TeamCase{"Paper", kDenseMatrices, 9000, 0, Method::kPaper},
                    TeamCase{"PaperWithNoise", kDenseMatrices, 9000, 0.01, Method::kPaper},
                    TeamCase{"Table", {.shape = {3, 1}}, 3000, 0.1, Method::kAuto, 0, true},
                    TeamCase{"ScarceSamples", kDenseMatrices, 16, 0.1},
                    TeamCase{"OneSampleEach", kDenseMatrices, 4, 0.1},
                    TeamCase{"Groups", kDenseMatrices, 600, 0.1, Method::kAuto, 100},
                    TeamCase{"RankOne", {DesignKind::kRankOne, {10, 8}}, 2000, 0.05},
                    TeamCase{"Entries", {DesignKind::kEntry, {30, 30}}, 4000, 0.002}),
    [](const auto& info) { return info.param.name; });

TEST(Team, WhatAFitSendsDoesNotGrowWithTheSamples) {
  FitOptions options;
  options.method = Method::kPaper;
  options.threads = 1;
  options.max_iterations = 20;
  const auto sent_beside_the_result = [&](int64_t count) {
    const auto fit = [&](const Samples& shared) { Fit(shared, options).value(); };
    return InTeam(2, DrawFor({"", kDenseMatrices, count, 0.01}), fit) - count;
  };
  EXPECT_LT(sent_beside_the_result(80'000), 1.5 * sent_beside_the_result(10'000));
}

TEST(Team, FindsEachOrderStatisticAmongTies) {
  const Samples samples = DrawFor({"", kDenseMatrices, 3000});
  Vector values = Random(1).Normal(3000, 1).cwiseAbs();
  values.segment(500, 1000).setConstant(0.5);
  Vector sorted = values;
  std::sort(sorted.begin(), sorted.end());
  InTeam(4, samples, [&](const Samples& shared) {
    for (const int64_t place : {0, 700, 1200, 2999}) {
      EXPECT_EQ(
          NthSmallest(shared, values.segment(shared.held().begin, shared.held().count()), place),
          sorted[place]);
    }
  });
}

TEST(Team, EveryMemberLearnsOfTheFirstBadSample) {
  std::vector<double> designs(18, 1);
  designs[9] = designs[17] = NAN;
  InTeam(3, Samples::Own({.shape = {2, 1}}, designs, std::vector<double>(9, 1)),
         [](const Samples& shared) {
           EXPECT_THAT(std::string(ValidateSamples(shared).message()),
                       testing::StartsWith("sample 4 (counting from 0): A[1, 0] is NaN"));
         });
}

}  // namespace
}  // namespace mixsense
