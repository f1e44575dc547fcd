#include "server/store/store.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <numeric>
#include <random>
#include <thread>
#include <vector>

namespace mixsense {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

constexpr Design kStoredDesign{.shape = {3, 1}};

// The samples (i, i, i; i) for i in the range.
Samples Numbered(SampleRange range) {
  std::vector<double> responses(range.count());
  std::iota(responses.begin(), responses.end(), range.begin);
  std::vector<float> designs;
  for (const double y : responses) designs.insert(designs.end(), 3, static_cast<float>(y));
  return Samples::Own(kStoredDesign, designs, responses);
}

std::string Contents(const fs::path& path) {
  std::ifstream file(path);
  return {std::istreambuf_iterator<char>(file), {}};
}

class StoreTest : public testing::Test {
 protected:
  StoreTest() {
    fs::create_directories(folder_);
    store_ = Store::Open(folder_ / "data", Store::Mode::kServe, files_).value();
    log_ = store_->CreateDataset("d", kStoredDesign, "settings").value();
  }
  ~StoreTest() override { fs::remove_all(folder_); }

  void Reopen(Store::Mode mode = Store::Mode::kServe) {
    log_.reset();
    store_.reset();
    store_ = Store::Open(folder_ / "data", mode, files_).value();
    log_ = store_->OpenDataset(1, kStoredDesign).value();
  }

  void Acknowledge(SampleRange range) {
    ASSERT_EQ(log_->Append(Numbered(range).blocks()[0], "").value().samples, range);
    ASSERT_TRUE(log_->Sync(range.end).ok());
  }

  // Succeeds only with exactly the samples that Numbered gives.
  absl::StatusOr<SampleRange> ReadAll() const {
    if (!log_->damage().ok()) return log_->damage();
    Snapshot snapshot = log_->Map(log_->range()).value();
    const absl::StatusOr<Samples> samples = snapshot.Read(snapshot.range());
    if (!samples.ok()) return samples.status();
    int64_t number = snapshot.range().begin;
    for (const SampleBlock& block : samples->blocks()) {
      EXPECT_EQ(reinterpret_cast<uintptr_t>(block.designs) % 64, 0);
      for (int64_t i = 0; i < block.count; ++i, ++number) {
        EXPECT_EQ(block.responses[i], number);
        EXPECT_EQ(static_cast<const float*>(block.designs)[3 * i + 2], number);
      }
    }
    return SampleRange{snapshot.range().begin, number};
  }

  const fs::path folder_ = fs::path(testing::TempDir()) / ("store" + std::to_string(getpid()));
  const fs::path segment_ = folder_ / "data/samples/1" / SegmentName(0);
  FileSystem& files_ = PosixFileSystem();
  std::unique_ptr<Store> store_;
  std::shared_ptr<SampleLog> log_;
};

TEST_F(StoreTest, DropsATornTailAtAnyLengthAndKeepsEveryAcknowledgedBatch) {
  Acknowledge({0, 5});
  const size_t acknowledged = fs::file_size(segment_);
  ASSERT_TRUE(log_->Append(Numbered({5, 8}).blocks()[0], "").ok());
  const std::string whole = Contents(segment_);
  for (size_t length = acknowledged; length <= whole.size(); length += 8) {
    std::ofstream(segment_) << whole.substr(0, length);
    Reopen();
    const int64_t end = length == whole.size() ? 8 : 5;
    ASSERT_EQ(ReadAll().value(), (SampleRange{0, end}));
    Acknowledge({end, end + 1});
    ASSERT_EQ(ReadAll().value().end, end + 1);
  }
}

TEST_F(StoreTest, FindsAChangeToAnyAcknowledgedByteAndAnyCut) {
  Acknowledge({0, 5});
  Acknowledge({5, 6});
  const std::string whole = Contents(segment_);
  for (size_t at = 0; at < whole.size(); ++at) {
    std::string changed = whole;
    changed[at] ^= 1;
    for (const std::string& damaged : {changed, whole.substr(0, at)}) {
      std::ofstream(segment_) << damaged;
      log_ = store_->OpenDataset(1, kStoredDesign).value();
      const absl::Status status = ReadAll().status();
      ASSERT_TRUE(absl::IsDataLoss(status)) << at;
      EXPECT_THAT(std::string(status.message()), HasSubstr(segment_.string()));
      ASSERT_EQ(Contents(segment_), damaged);
    }
  }
}

TEST_F(StoreTest, CompactionKeepsTheOtherSamplesTheirNumbersAndTheReceipts) {
  for (int64_t begin = 0; begin < 4000; begin += 1000) {
    ASSERT_TRUE(
        log_->Append(Numbered({begin, begin + 1000}).blocks()[0], std::to_string(begin)).ok());
  }
  ASSERT_TRUE(log_->Sync(4000).ok());
  Snapshot before = log_->Map({0, 4000}).value();
  const int64_t bytes = log_->disk_bytes();
  ASSERT_TRUE(store_->Retract(*log_, {{500, 3000}, {3200, 3300}}, {}).ok());
  EXPECT_TRUE(store_->Compact(*log_).value());
  EXPECT_FALSE(store_->Compact(*log_).value());
  EXPECT_LT(log_->disk_bytes(), 0.37 * bytes);
  EXPECT_EQ(before.Read({0, 4000}).value().count(), 4000);
  for (int start = 0; start < 2; ++start, Reopen()) {
    const Samples left = log_->Map({0, 4000}).value().Read({0, 4000}).value();
    std::vector<SampleRange> runs;
    for (const SampleBlock& block : left.blocks()) {
      runs.push_back(
          {std::lround(block.responses[0]), std::lround(block.responses[block.count - 1]) + 1});
    }
    EXPECT_EQ(runs, (std::vector<SampleRange>{{0, 500}, {3000, 3200}, {3300, 4000}}));
    for (const int64_t begin : {0, 1000, 3000}) {
      EXPECT_EQ(log_->FindReceipt(std::to_string(begin)).value().samples,
                (SampleRange{begin, begin + 1000}));
    }
  }
}

TEST_F(StoreTest, ZerosWrittenAheadAreNeitherATornTailNorKeptInAClosedSegment) {
  Acknowledge({0, 150'000});
  EXPECT_EQ(fs::file_size(segment_), 4 << 20);
  const std::string padded = Contents(segment_);
  const int64_t bytes = log_->disk_bytes();
  Reopen();
  EXPECT_EQ(log_->torn_bytes(), 0);
  Acknowledge({150'000, 300'000});
  Acknowledge({300'000, 300'001});
  EXPECT_LT(fs::file_size(segment_.parent_path() / SegmentName(150'000)), bytes + 1);
  std::ofstream(segment_) << padded;  // As if a crash had come before it was cut.
  Reopen();
  EXPECT_EQ(ReadAll().value(), (SampleRange{0, 300'001}));
}

TEST_F(StoreTest, ASnapshotOutlivesItsFiles) {
  for (int64_t begin = 0; begin < 60'000; begin += 20'000) Acknowledge({begin, begin + 20'000});
  Snapshot snapshot = log_->Map({100, 50'000}).value();
  ASSERT_TRUE(store_->DropBefore(*log_, 45'000).ok());
  EXPECT_FALSE(fs::exists(segment_));
  EXPECT_EQ(snapshot.Read({100, 50'000}).value().blocks()[0].responses[0], 100);
  Reopen();
  EXPECT_EQ(ReadAll().value(), (SampleRange{40'000, 60'000}));
}

TEST_F(StoreTest, SegmentsFollowTheWindowThoughDroppingLagsBehindABurst) {
  constexpr int64_t kBatch = 20'000;
  constexpr int64_t kEnd = 40 * kBatch;
  for (int64_t begin = 0; begin < kEnd; begin += kBatch) {
    const int64_t held_from = std::max<int64_t>(begin - 2 * kBatch, 0);
    ASSERT_TRUE(log_->Append(Numbered({begin, begin + kBatch}).blocks()[0], "", held_from).ok());
  }
  ASSERT_TRUE(log_->Sync(kEnd).ok());
  ASSERT_TRUE(store_->DropBefore(*log_, kEnd - 2 * kBatch).ok());
  EXPECT_EQ(ReadAll().value(), (SampleRange{kEnd - 2 * kBatch, kEnd}));
}

TEST_F(StoreTest, ADeletedLogIsNotMistakenForADamagedOne) {
  Acknowledge({0, 5});
  ASSERT_TRUE(store_->DeleteDataset(log_->dataset()).ok());
  EXPECT_TRUE(absl::IsNotFound(log_->Map({0, 5}).status()));
  EXPECT_TRUE(absl::IsNotFound(log_->Append(Numbered({5, 6}).blocks()[0], "").status()));
}

TEST_F(StoreTest, AFileThatShrinksUnderAPassIsReported) {
  Acknowledge({0, 10'000});
  Snapshot snapshot = log_->Map({0, 10'000}).value();
  const Samples samples = snapshot.Read({0, 10'000}).value();
  fs::resize_file(segment_, 100);
  EXPECT_EQ(samples.blocks()[0].responses[9999], 0);
  EXPECT_TRUE(absl::IsDataLoss(snapshot.CheckIntact()));
}

TEST_F(StoreTest, WritersThatRaceWithOneRequestIdStoreItOnce) {
  std::atomic<int> stored = 0;
  std::vector<std::thread> writers(8);
  for (std::thread& writer : writers) {
    writer = std::thread([&] {
      for (int64_t i = 0; i < 100; ++i) {
        const Appended appended =
            log_->Append(Numbered({300 * i, 300 * i + 300}).blocks()[0], std::to_string(i)).value();
        EXPECT_TRUE(log_->Sync(appended.samples.end).ok());
        EXPECT_GE(log_->range().end, appended.samples.end);
        stored += appended.duplicate ? 0 : 1;
      }
    });
  }
  for (std::thread& writer : writers) writer.join();
  EXPECT_EQ(stored, 100);
  EXPECT_EQ(ReadAll().value(), (SampleRange{0, 30'000}));
}

TEST_F(StoreTest, FinishesAnInterruptedDeletionAndSparesUnknownFolders) {
  const int64_t doomed = store_->CreateDataset("e", kStoredDesign, "").value()->dataset();
  ASSERT_TRUE(store_->catalog().SetLive(doomed, false).ok());
  fs::create_directory(folder_ / "data/samples/3");
  Reopen();
  EXPECT_FALSE(fs::exists(folder_ / "data/samples/2"));
  EXPECT_EQ(store_->CreateDataset("f", kStoredDesign, "").value()->dataset(), 4);
  EXPECT_THAT(store_->StrayFolders().value(), testing::ElementsAre(folder_ / "data/samples/3"));
}

TEST_F(StoreTest, RefusesASegmentOfANewerFormatByName) {
  SegmentHeader header = SegmentHeader::For(1, kStoredDesign, 0);
  header.version = 7;
  std::ofstream(segment_) << header.Encode();
  Reopen();
  EXPECT_THAT(std::string(log_->damage().message()), HasSubstr("storage format 7"));
}

TEST(RangeSet, AgreesWithCountingOneByOne) {
  std::mt19937_64 random(0);
  for (int round = 0; round < 300; ++round) {
    std::vector<SampleRange> ranges(random() % 6);
    std::vector<int64_t> kept(60);
    std::iota(kept.begin(), kept.end(), 0);
    for (SampleRange& range : ranges) {
      range.begin = random() % 40;
      range.end = range.begin + random() % 10;
      std::erase_if(kept, [&](int64_t i) { return range.begin <= i && i < range.end; });
    }
    const RangeSet set(ranges);
    std::vector<int64_t> outside;
    for (const auto [begin, end] : set.Outside({0, 60})) {
      for (int64_t i = begin; i < end; ++i) outside.push_back(i);
    }
    ASSERT_EQ(outside, kept);
    for (int64_t i = 0; i < std::ssize(kept); ++i) {
      ASSERT_EQ(set.NumbersAt({0, i + 1}), (SampleRange{kept[0], kept[i] + 1}));
      ASSERT_EQ(set.PositionsOf({0, kept[i]}), (SampleRange{0, i}));
    }
  }
}

TEST(Receipts, ForgetTheOldestRequestPastTheirLimit) {
  Receipts receipts;
  for (int64_t i = 0; i <= kRememberedRequests; ++i) {
    receipts.Add({DigestOf(std::to_string(i)), 0, {i, i + 1}});
  }
  EXPECT_EQ(receipts.Find(DigestOf("0")), nullptr);
  EXPECT_EQ(receipts.Find(DigestOf("1"))->samples.begin, 1);
}

}  // namespace
}  // namespace mixsense
