#include "client/cpp/batching.h"

#include <gmock/gmock.h>

#include <map>
#include <set>

namespace mixsense {
namespace {

// Seven samples fill a batch. Groups are scattered; one is larger than a batch.
Samples GroupedSamples(int64_t count) {
  const Design design{.shape = {1 << 15, 1}};
  std::vector<int64_t> groups(count);
  for (int64_t i = 0; i < count; ++i) groups[i] = i % 3 == 0 ? 99 : i % 3 == 1 ? i % 11 : kNoGroup;
  return Samples::Own(design, std::vector<float>(count * design.width()),
                      std::vector<double>(count), {}, groups);
}

TEST(Batching, KeepsEachGroupInOnePart) {
  const Samples samples = GroupedSamples(90);
  const std::vector<RequestPart> parts = SplitByGroup(samples, {}, GroupCuts::kForbidden);
  std::map<int64_t, std::set<const RequestPart*>> homes;
  std::multiset<int64_t> sent;
  for (const RequestPart& part : parts) {
    for (const int64_t i : part.samples) homes[samples.blocks()[0].group(i)].insert(&part);
    sent.insert(part.samples.begin(), part.samples.end());
  }
  EXPECT_EQ(sent.size(), 90);
  EXPECT_EQ(std::set(sent.begin(), sent.end()).size(), 90);
  for (const auto& [group, found] : homes) EXPECT_EQ(found.size() > 1, group == kNoGroup) << group;
}

TEST(Batching, SendsEachPartExactlyTheKnownMembersOfItsGroups) {
  const Samples samples = GroupedSamples(90);
  const Samples known = GroupedSamples(20);
  for (const RequestPart& part : SplitByGroup(samples, known, GroupCuts::kAllowed)) {
    EXPECT_LE(part.samples.size(), 7);
    std::set<int64_t> groups;
    for (const int64_t i : part.samples) groups.insert(samples.blocks()[0].group(i));
    groups.erase(kNoGroup);
    std::vector<int64_t> members;
    for (int64_t i = 0; i < known.count(); ++i) {
      if (groups.contains(known.blocks()[0].group(i))) members.push_back(i);
    }
    EXPECT_EQ(part.known, members);
  }
}

TEST(Batching, RefusesAnIndexThatTheWireWouldRound) {
  const Design design{DesignKind::kEntry, {3, 3}};
  EXPECT_TRUE(CheckSendable(Samples::Own<double>(design, {1, 2}, {0})).ok());
  EXPECT_TRUE(absl::IsInvalidArgument(CheckSendable(Samples::Own<double>(design, {1, 1.5}, {0}))));
}

}  // namespace
}  // namespace mixsense
