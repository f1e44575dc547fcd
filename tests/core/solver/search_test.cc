#include "core/solver/search/search.h"

#include <gtest/gtest.h>

#include "core/model/matching.h"
#include "core/simulate/planted.h"
#include "core/solver/designs/dense/message_passing.h"
#include "core/solver/score/evidence.h"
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
  ASSERT_TRUE(PassMessages(problem, PatientRules(problem), candidate));
  for (const double error : RelativeErrors(ToMixture(problem, candidate), Planted(2)))
    EXPECT_LT(error, 0.1);
}

TEST(Search, OnePartShowsASplitOnlyIfItStandsForTwoMatrices) {
  for (const int components : {1, 2}) {
    const Problem problem = ProblemOf(DrawSamples(Planted(components), 0, 8000, 7).samples);
    EXPECT_EQ(HiddenSpread(problem, FitOnePart(problem), 0) > 0, components == 2);
  }
}

// The names that a queue hands out if these proposals are made again and again.
std::string TakeAll(Queue& queue, const std::vector<Proposal>& proposals) {
  for (std::string names;;) {
    for (const Proposal& proposal : proposals) queue.Add(proposal);
    const std::optional<Proposal> next = queue.Take();
    if (!next) return names;
    names += next->name;
  }
}

Proposal Named(std::string name, int tries, int starts = 1) {
  return {std::move(name), 1, nullptr, nullptr, tries, starts};
}

TEST(Queue, TakesTheLeastTriedAndThenTheFirstUntilEachHasHadItsTries) {
  Queue queue(CrossingLines());
  EXPECT_EQ(TakeAll(queue, {Named("a", 3), Named("b", 1), Named("c", 2)}), "abcaca");
  EXPECT_EQ(queue.Turns("a", 1), 3);
  EXPECT_EQ(queue.Turns("a", 2), 0);
}

// A start costs 300 (1 + 200), so the budget of 1e9 pays for two tries of 6,000 starts.
TEST(Queue, FirstTriesAreFreeAndFurtherOnesShareOneBudget) {
  Queue queue(CrossingLines());
  EXPECT_EQ(TakeAll(queue, {Named("a", 9, 6000), Named("b", 9, 6000), Named("c", 9, 1'000'000)}),
            "abcab");
  EXPECT_EQ(TakeAll(queue, {Named("d", 9, 6000), Named("e", 2)}), "dee");
}

TEST(Queue, AProposalIsNewOnceItsParentHasImproved) {
  Queue queue(CrossingLines());
  Board::Entry parent;
  Proposal proposal = Named("a", 1);
  proposal.parent = &parent;
  EXPECT_EQ(TakeAll(queue, {proposal}), "a");
  EXPECT_EQ(TakeAll(queue, {proposal}), "");
  ++parent.serial;
  EXPECT_EQ(TakeAll(queue, {proposal}), "a");
  EXPECT_EQ(queue.Turns("a", 1), 2);
}

TEST(Board, KeepsTheBestOfEachSizeAndNoise) {
  const Problem problem = CrossingLines();
  const Candidate one = FitOnePart(problem);
  const Candidate good = LinesAt(problem, {{2, 1}, {-1, 0}}, 0.3);
  const Candidate poor = LinesAt(problem, {{1.7, 1}, {-1, 0.3}}, 0.5);
  Candidate tailed = poor;
  SetNoise(NoiseOf(Family::kStudent), tailed);
  Evaluate(problem, tailed);
  Board board(problem, PatientRules(problem), std::nullopt, 4);
  for (const Candidate& candidate : {one, poor, good, poor, tailed}) board.Offer(candidate);
  EXPECT_EQ(board.At(1)->evidence, LogEvidence(problem, one));
  EXPECT_EQ(board.At(2)->evidence, LogEvidence(problem, good));
  EXPECT_EQ(board.At(2)->found, 1);
  EXPECT_EQ(board.At(2)->missed, 2);
  EXPECT_EQ(board.At(2, tailed.noise)->evidence, LogEvidence(problem, tailed));
  EXPECT_EQ(board.At(3), nullptr);
  EXPECT_EQ(&board.Leader(), board.At(2));
  EXPECT_EQ(board.Winner().evidence, LogEvidence(problem, good));
  EXPECT_EQ(board.Winner().noise, &problem.noise());
}

TEST(Board, ACopyOfAPartIsUnsoundAndDoesNotLead) {
  const Problem problem = NoisyPlane(200, 0.3);
  Candidate candidate = FitOnePart(problem);
  Board board(problem, PatientRules(problem), std::nullopt, 4);
  board.Offer(candidate);
  RepeatPart(0, candidate);
  Evaluate(problem, candidate);
  board.Offer(candidate);
  EXPECT_FALSE(board.At(2)->sound);
  EXPECT_EQ(board.Leader().candidate.size(), 1);
  EXPECT_LT(board.At(2)->evidence, board.Leader().evidence);
}

TEST(Search, RefinesAStartAndGoesOnWithoutItsCollapsedPart) {
  const Problem problem = CrossingLines();
  Board board(problem, PatientRules(problem), std::nullopt, 4);
  const auto start = [&](Attempt&) { return LinesAt(problem, {{1, 0}, {0, 0}, {1, 50}}, 2); };
  Search({[&](const Board&, Queue& queue) { queue.Add({"rough", 3, start}); }}, 0, board);
  EXPECT_EQ(board.At(3), nullptr);
  EXPECT_EQ(board.Winner().size, 2);
  EXPECT_GE(board.Leader().candidate.log_likelihood,
            LinesAt(problem, {{2, 1}, {-1, 0}}, 0.3).log_likelihood);
}

}  // namespace
}  // namespace mixsense
