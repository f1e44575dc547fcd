#include <gtest/gtest.h>

#include "core/algebra/cholesky.h"
#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/model/matching.h"

namespace mixsense {
namespace {

TEST(Algebra, CholeskySolvesAcrossBlocksAndRefusesAnIndefiniteMatrix) {
  Random random(1);
  for (const int size : {1, 5, 32, 33, 101}) {
    const Matrix root = random.Normal(size, size + 5);
    Matrix matrix = root.lazyProduct(root.transpose());
    const Matrix x = random.Normal(size, 2);
    const Cholesky factor = Cholesky::Of(matrix).value();
    EXPECT_LT((factor.Solve(matrix.lazyProduct(x)) - x).norm(), 1e-9);
    const Matrix colours = factor.Colour(Matrix::Identity(size, size));
    EXPECT_TRUE(Times(matrix, TimesTranspose(colours, colours)).isIdentity(1e-9));
    matrix(size - 1, size - 1) = -1;
    EXPECT_FALSE(Cholesky::Of(matrix).has_value());
  }
}

TEST(Algebra, DecompositionsFindPlantedValues) {
  Random random(2);
  const Svd truth{Orthonormalize(random.Normal(150, 3)), Eigen::Vector3d(5, 1, 1e-9),
                  Orthonormalize(random.Normal(7, 3))};
  EXPECT_NEAR(SvdOfProduct(truth.ScaledLeft(), truth.right).values[2], 1e-9, 1e-15);
  EXPECT_LT((QuickSvd(truth.Dense()).Truncated(2).Dense() - truth.Dense()).norm(), 1e-8);
  const EigenPairs pairs = LeadingEigen(TimesTranspose(truth.ScaledLeft(), truth.left), 1);
  EXPECT_NEAR(pairs.values[0], 5, 1e-9);
  EXPECT_NEAR(std::abs(pairs.vectors.col(0).dot(truth.left.col(0))), 1, 1e-9);
}

TEST(Algebra, ASpectrumHasAllValuesAndTheVectorsOfThoseThatAreAskedFor) {
  Random random(3);
  for (const double scale : {1e-12, 1.0, 1e12}) {
    const Svd truth{Orthonormalize(random.Normal(40, 5)), scale * Vector{{5, 5, 5, 2, 0.1}},
                    Orthonormalize(random.Normal(23, 5))};
    const Spectrum found = SpectrumOf(truth.Dense(), 1, scale);
    ASSERT_EQ(found.values.size(), 23);
    EXPECT_TRUE(found.values.head(5).isApprox(truth.values, 1e-9));
    EXPECT_TRUE(found.leading.Dense().isApprox(truth.Truncated(4).Dense(), 1e-9));
    EXPECT_EQ(SpectrumOf(truth.Dense(), 2, 9 * scale).leading.rank(), 2);
  }
  EXPECT_TRUE(SpectrumOf(Matrix::Zero(3, 4), 2, 1).leading.Dense().isZero(0));
  EXPECT_TRUE(SpectrumOf(Matrix::Identity(4, 4), 9, 1).leading.Dense().isIdentity(1e-9));
  EXPECT_TRUE(SpectrumOf(Matrix::Ones(1, 4), 2, 1).leading.Dense().isOnes(1e-9));
}

TEST(Random, NormalValuesHaveTheGaussianMoments) {
  const Array values = Random(3).Normal(200'001, 1);
  EXPECT_NEAR(values.mean(), 0, 0.01);
  EXPECT_NEAR(values.square().mean(), 1, 0.015);
  EXPECT_NEAR(values.square().square().mean(), 3, 0.1);
}

TEST(Matching, TheCheapestAssignmentBeatsTheGreedyOne) {
  Matrix costs(3, 2);
  costs << 1, 2, 2, 100, 50, 50;
  EXPECT_EQ(CheapestAssignment(costs), (std::vector{1, 0, -1}));
  EXPECT_EQ(CheapestAssignment(costs.transpose()), (std::vector{1, 0}));
}

}  // namespace
}  // namespace mixsense
