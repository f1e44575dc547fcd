#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <numbers>
#include <vector>

#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/solver/designs/entries/one_matrix.h"
#include "core/solver/designs/entries/subspace.h"

namespace mixsense {
namespace {

using ::testing::DoubleNear;
using ::testing::ElementsAre;
using ::testing::IsEmpty;

// Each matrix gives all of its entries, column after column.
EntryList EntriesOfAll(const std::vector<Matrix>& matrices) {
  std::vector<double> index;
  std::vector<double> values;
  for (const Matrix& matrix : matrices) {
    for (int col = 0; col < matrix.cols(); ++col) {
      for (int row = 0; row < matrix.rows(); ++row) {
        index.insert(index.end(), {static_cast<double>(row), static_cast<double>(col)});
        values.push_back(matrix(row, col));
      }
    }
  }
  return EntryList(
      Samples::Own({DesignKind::kEntry, {matrices[0].rows(), matrices[0].cols()}}, index, values));
}

Matrix NoisyRankTwo(Random& random) {
  return TimesTranspose(random.Normal(60, 2), random.Normal(30, 2)) + 0.1 * random.Normal(60, 30);
}

TEST(CopiedEntries, AreThoseThatRepeatAnyEarlierValueOfTheirCell) {
  Random random(1);
  const Matrix first = random.Normal(20, 10);
  const Matrix second = random.Normal(20, 10);
  Matrix third = random.Normal(20, 10);
  third(3, 0) = first(3, 0);
  third(5, 1) = second(5, 1);
  third(6, 1) = first(7, 1);
  EXPECT_THAT(FindCopiedEntries(EntriesOfAll({first, second, third})), ElementsAre(403, 425));
}

TEST(CopiedEntries, AreNotSeenInValuesThatAgreeByChance) {
  Random random(2);
  const auto rare = [&]() -> Matrix { return (random.Normal(40, 40).array() > 2).cast<double>(); };
  const Matrix first = rare();
  EXPECT_THAT(FindCopiedEntries(EntriesOfAll({first, rare()})), IsEmpty());
  EXPECT_EQ(FindCopiedEntries(EntriesOfAll({first, first})).size(), 1600);
}

TEST(OneMatrix, JudgesAValueAgainstTheLevelsOfItsRowAndItsColumn) {
  Random random(3);
  Matrix values = NoisyRankTwo(random);
  values.col(2).array() += 1000;
  values.row(9).array() -= 500;
  values(4, 2) = 0;
  values(7, 5) = 1000;
  EXPECT_THAT(FitOneMatrix(EntriesOfAll({values}), nullptr, {}, {}).wild, ElementsAre(124, 307));
}

TEST(OneMatrix, RestsOnEveryEntryThatIsNotWild) {
  Random random(4);
  Matrix values = NoisyRankTwo(random);
  // The largest of these look wild until there is a fit.
  values.topLeftCorner(12, 6) +=
      Vector::LinSpaced(12, 2, 6) * Vector::LinSpaced(6, 2, 6).transpose();
  const OneMatrix matrix = FitOneMatrix(EntriesOfAll({values}), nullptr, {}, {});
  EXPECT_THAT(matrix.wild, IsEmpty());
  EXPECT_EQ(matrix.mass, 1800);
}

TEST(OneMatrix, HasItsEvidenceInTheUsersUnit) {
  Random random(5);
  Matrix values = NoisyRankTwo(random);
  values(1, 1) = 500;
  const auto evidence = [&](double unit) {
    const EntryList entries = EntriesOfAll({unit * values});
    return *ReportOneMatrix(entries, FitOneMatrix(entries, nullptr, {}, {}), true, {})
                .estimate.log_evidence;
  };
  EXPECT_NEAR(evidence(1000), evidence(1) - 1800 * std::log(1000), 0.1);
}

TEST(Completion, SaysWhyItStopped) {
  Random random(6);
  const EntryGrid grid(EntriesOfAll({NoisyRankTwo(random)}));
  const Completion whole = Complete(grid, {}, {});
  EXPECT_EQ(whole.stop, Stop::kSettled);
  EXPECT_EQ(whole.factors(), 2);
  for (int sweeps = 1; sweeps < whole.sweeps; ++sweeps)
    EXPECT_EQ(Complete(grid, {.most_sweeps = sweeps}, {}).stop, Stop::kOutOfSteps) << sweeps;
}

TEST(RecordLoss, KeepsTheLevelsOfTheGaussiansOnTheWayToTheLast) {
  std::vector<double> losses;
  for (const double sd : {4, 1, 3, 2})
    RecordLoss(-(std::log(2 * std::numbers::pi * sd * sd) + 1) / 2, losses);
  EXPECT_THAT(losses,
              ElementsAre(DoubleNear(4, 1e-12), DoubleNear(3, 1e-12), DoubleNear(2, 1e-12)));
}

TEST(EnterRow, KeepsTheBestOfEachSizeOnTheSameSamples) {
  Estimate estimate;
  estimate.mixture.components.resize(2);
  estimate.samples_used = 100;
  estimate.log_likelihood = estimate.bic = 0;
  std::vector<SelectionRow> rows = {
      {.components = 1, .ranks = {}, .sample_count = 50, .log_evidence = 9},
      {.components = 3, .ranks = {}, .sample_count = 100, .log_evidence = 1}};
  for (const double evidence : {2, 5, 4}) {
    estimate.log_evidence = evidence;
    EnterRow(estimate, rows);
  }
  ASSERT_EQ(rows.size(), 2);
  EXPECT_EQ(rows[0].components, 2);
  EXPECT_EQ(rows[0].log_evidence, 5);
  EXPECT_EQ(rows[1].components, 3);
}

TEST(SpectralLabels, SortVectorsOfIndependentSubspaces) {
  Random random(7);
  Matrix vectors(90, 20);
  for (int first = 0; first < 90; first += 30)
    vectors.middleRows(first, 30) = Times(random.Normal(30, 2), random.Normal(2, 20));
  const std::vector<int> labels = SpectralLabels(QuickSvd(vectors).left.leftCols(6), 3);
  for (int i = 0; i < 90; ++i) {
    for (int j = 0; j < i; ++j) ASSERT_EQ(labels[i] == labels[j], i / 30 == j / 30);
  }
}

}  // namespace
}  // namespace mixsense
