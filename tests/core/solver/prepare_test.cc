#include <gtest/gtest.h>

#include <numeric>

#include "core/samples/passes.h"
#include "core/samples/screening.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

TEST(Prepare, CopiesBecomeWeights) {
  Random random(8);
  const Matrix x = random.Normal(50, 2);
  const Vector y = random.Normal(50, 1);
  const Samples merged = MergeCopies(TableOf(x.replicate(3, 1), y.replicate(3, 1)));
  ASSERT_EQ(merged.count(), 50);
  EXPECT_EQ(Responses(merged), y);
  EXPECT_EQ(Weights(merged), Vector::Constant(50, 3));
}

TEST(Prepare, RowsThatAreEqualByChanceStay) {
  Random random(9);
  const Matrix x = (20 * random.Normal(500, 1)).array().round();
  const Vector y = random.Normal(500, 1).array().round();
  EXPECT_EQ(MergeCopies(TableOf(x, y)).count(), 500);
}

TEST(Prepare, FindsTheGridOfRoundedResponses) {
  Random random(10);
  const Vector y = (6 * random.Normal(300, 1)).array().round() / 2;
  const Frame frame = ProblemOf(TableOf(random.Normal(300, 1), y)).frame();
  EXPECT_DOUBLE_EQ(frame.grid * frame.scale, 0.5);
}

TEST(Prepare, AWildEntryIsFoundAndARareOneAmongZerosIsNot) {
  Random random(11);
  Matrix x = Beside(1e-6 * random.Normal(300, 1), Vector::Unit(300, 4));
  x(17, 0) = 1e-2;
  EXPECT_EQ(FindWildDesigns(TableOf(x, Vector::Zero(300)), true, 20), std::vector<int64_t>{17});
}

TEST(Prepare, ACopiedSubsampleHasTheSameSamplesInOneBlock) {
  Random random(12);
  const Vector gates = random.Normal(200, 1);
  const Samples some = TableOf(random.Normal(100, 3), random.Normal(100, 1))
                           .With({.gates = {gates.begin(), gates.end()}})
                           .Spread(30);
  std::vector<int64_t> positions(some.count());
  std::iota(positions.begin(), positions.end(), 0);
  const Samples compact = some.Copied(positions);
  EXPECT_EQ(compact.blocks().size(), 1U);
  for (const int64_t j : {0, 1, 2})
    EXPECT_EQ(FeatureOf(compact, j, 0, some.count()), FeatureOf(some, j, 0, some.count()));
  EXPECT_EQ(Responses(compact), Responses(some));
  EXPECT_EQ(Gates(compact), Gates(some));
}

}  // namespace
}  // namespace mixsense
