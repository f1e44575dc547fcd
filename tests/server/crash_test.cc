// Seeded histories of everything that the server does on disk, under I/O faults, kills and power
// cuts. MIXSENSE_CRASH_ROUNDS=FIRST:END chooses the seeds.
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/batches.h"
#include "proto/names.h"
#include "server/datasets/registry.h"
#include "server/log/log.h"
#include "tests/server/volatile_file_system.h"

namespace mixsense {
namespace {

// Wide enough for a few batches to fill a segment.
constexpr Design kWideDesign{.shape = {128, 1}};

// What a client may believe of a dataset. Each sample is known by its response, which is unique.
struct Belief {
  std::string uid;  // Empty if it is not known.
  std::vector<double> written;
  std::map<int64_t, std::string> requests;  // By the end of each batch.
  std::set<int64_t> retracted;
  SampleRange held;  // What was written past its end may be there after a crash, or not.
  int64_t window = 0;
  int64_t version = 0;

  void SetEnd(int64_t end) {
    held.end = end;
    int64_t first = end;
    for (int64_t kept = 0; first > held.begin && (window == 0 || kept < window);) {
      kept += retracted.contains(--first) ? 0 : 1;
    }
    held.begin = first;
  }
  std::vector<double> Responses() const {
    std::vector<double> responses;
    for (int64_t i = held.begin; i < held.end; ++i) {
      if (!retracted.contains(i)) responses.push_back(written[i]);
    }
    return responses;
  }
};
using World = std::map<std::string, Belief>;

std::string RowNameFor(double response) { return absl::StrCat("row ", std::lround(response) / 7); }

v1::Batch BatchFor(const std::vector<double>& responses, bool named) {
  std::vector<double> designs;
  v1::Batch batch;
  for (int i = 0; i < std::ssize(responses); ++i) {
    designs.insert(designs.end(), named ? 2 : kWideDesign.width(), named ? i : responses[i]);
  }
  ToProto(Samples::Own(named ? Design{DesignKind::kEntry, {}} : kWideDesign, designs, responses),
          &batch);
  for (int i = 0; named && i < std::ssize(responses); ++i) {
    batch.add_row_names(RowNameFor(responses[i]));
    batch.add_col_names(absl::StrCat(i % 3));
  }
  return batch;
}

// The held responses, provided that each has its own design and the moments count them all.
absl::StatusOr<std::vector<double>> ReadResponses(Dataset& dataset) {
  v1::Batch batch;
  RETURN_IF_ERROR(
      dataset.samples().With(dataset.samples().range(), [&](const Samples& samples, SampleRange) {
        if (samples.count() > 0) ToProto(samples, &batch);
        return absl::OkStatus();
      }));
  const std::vector<double> responses = ArrayOf<double>(batch.responses().data());
  if (dataset.names() != nullptr && !responses.empty()) dataset.names()->Name(batch);
  const std::vector<int64_t> index = ArrayOf<int64_t>(batch.index().data());
  const std::vector<double> designs = ArrayOf<double>(batch.designs().data());
  for (size_t i = 0; i < responses.size(); ++i) {
    if (dataset.names() != nullptr ? batch.row_names(index[2 * i]) != RowNameFor(responses[i])
                                   : designs[(i + 1) * kWideDesign.width() - 1] != responses[i]) {
      return absl::DataLossError("a sample has another's design.");
    }
  }
  if (dataset.names() != nullptr) return responses;
  ASSIGN_OR_RETURN(const v1::Moments moments, dataset.GetMoments(false));
  if (moments.sample_count() != std::ssize(responses)) return absl::DataLossError("wrong moments.");
  return responses;
}

// The world with what a crash left open filled in, if the registry agrees with it.
absl::StatusOr<World> Confirm(const Registry& registry, World world) {
  if (registry.Describe("", 9).size() != world.size())
    return absl::DataLossError("other datasets.");
  for (auto& [id, belief] : world) {
    ASSIGN_OR_RETURN(const auto dataset, registry.Find(DatasetName(id)));
    const v1::Dataset found = dataset->Describe();
    const int64_t end = found.samples().end();
    if (belief.uid.empty()) belief.uid = found.uid();
    if (!found.fault().empty() || found.uid() != belief.uid || found.window() != belief.window ||
        found.estimate_version() != belief.version || end < belief.held.end ||
        (end > 0 && !belief.requests.contains(end))) {
      return absl::DataLossError(absl::StrCat("unexpected: ", found.ShortDebugString()));
    }
    belief.written.resize(end);
    belief.requests.erase(belief.requests.upper_bound(end), belief.requests.end());
    belief.SetEnd(end);
    ASSIGN_OR_RETURN(const std::vector<double> responses, ReadResponses(*dataset));
    if (responses != belief.Responses()) return absl::DataLossError(id + " has other samples.");
    for (const auto& [last, request] : belief.requests) {
      const auto receipt = dataset->samples().log().FindReceipt(request);
      if (!receipt || receipt->samples.end != last) return absl::DataLossError("a lost receipt.");
    }
  }
  return world;
}

struct Opened {
  std::unique_ptr<Store> store;
  std::unique_ptr<Registry> registry;
};

absl::StatusOr<Opened> OpenDirectory(const std::string& directory, FileSystem& files) {
  Opened opened;
  ASSIGN_OR_RETURN(opened.store, Store::Open(directory, Store::Mode::kServe, files));
  opened.registry = std::make_unique<Registry>(*opened.store, 9, [](const auto&, int64_t) {});
  RETURN_IF_ERROR(opened.registry->Load());
  return opened;
}

using Tally = std::map<std::string, int64_t>;

// One data directory, through several runs of the server.
class History {
 public:
  History(std::string root, uint64_t seed, Tally& tally)
      : root_(std::move(root)), disk_(root_, seed), random_(seed), tally_(tally) {}

  absl::Status Run() {
    for (int run = 0; run < 3; ++run) {
      if (Below(3) == 0) {  // Recovery is cut short too.
        Below(2) == 0 ? disk_.DieAfter(Below(40)) : disk_.FailAfter(Below(40), 1);
        OpenDirectory(root_ + "/data", disk_).IgnoreError();
        Crash();
      }
      RETURN_IF_ERROR(Serve(/*requests=*/14));
      Crash();
    }
    disk_.CutPower();
    disk_.Revive();
    tally_["failed calls"] += disk_.failed_calls();
    for (const auto& [path, world] : backups_) {
      ASSIGN_OR_RETURN(const Opened backup, OpenDirectory(path, disk_));
      RETURN_IF_ERROR(Confirm(*backup.registry, world).status());
    }
    return Serve(0);
  }

 private:
  int64_t Below(int64_t limit) { return static_cast<int64_t>(random_() % limit); }

  void Crash() {
    const bool cut = Below(3) > 0;
    ++tally_[cut ? "power cuts" : "kills"];
    if (cut) disk_.CutPower();
    disk_.Revive();
  }

  absl::Status Serve(int requests) {
    ASSIGN_OR_RETURN(const Opened opened, OpenDirectory(root_ + "/data", disk_));
    absl::StatusOr<World> found = Confirm(*opened.registry, world_);
    for (const World& other : doubts_) {
      if (found.ok()) break;
      if (auto confirmed = Confirm(*opened.registry, other); confirmed.ok()) {
        found = confirmed;
        ++tally_["failed changes that took effect"];
      }
    }
    ASSIGN_OR_RETURN(world_, found);
    doubts_.clear();
    const int mortal = static_cast<int>(Below(2 * requests + 1));
    for (int request = 0; request < requests && !disk_.dead(); ++request) {
      if (request == mortal) disk_.DieAfter(Below(30));
      if (Below(7) == 0) disk_.FailAfter(Below(12), 1 + Below(4));
      Request(*opened.store, *opened.registry);
    }
    if (Below(5) > 0) disk_.DieAfter(0);  // Else it stops cleanly.
    return absl::OkStatus();
  }

  // A change that failed may take effect after a crash, until something else is acknowledged.
  void Note(const std::string& what, const absl::Status& status, World changed) {
    ++tally_[status.ok() ? what : "refused requests"];
    if (!status.ok()) return doubts_.push_back(std::move(changed));
    world_ = std::move(changed);
    doubts_.clear();
  }

  void Request(Store& store, Registry& registry) {
    const std::string id = Below(3) == 0 ? "named" : "wide";
    World next = world_;
    Belief& belief = next[id];
    if (!world_.contains(id)) {
      v1::Dataset settings;
      *settings.mutable_shape() = ToProto(kWideDesign.shape);
      settings.set_named(id == "named");
      if (settings.named()) settings.set_kind(v1::DESIGN_KIND_ENTRY);
      settings.mutable_options()->set_family(v1::FAMILY_POISSON);  // It spares Stage 2's time.
      const auto created = registry.Create(id, settings);
      if (created.ok()) belief.uid = (*created)->uid();
      return Note("creations", created.status(), next);
    }
    const absl::StatusOr<std::shared_ptr<Dataset>> found = registry.Find(DatasetName(id));
    ASSERT_TRUE(found.ok()) << found.status();
    Dataset& dataset = **found;
    const int64_t choice = belief.Responses().empty() ? 0 : Below(20);
    if (choice < 8) {
      Ingest(dataset);
    } else if (choice < 11) {
      const int64_t begin = belief.held.begin + Below(belief.held.count());
      const int64_t end = begin + 1 + Below(belief.held.end - begin);
      for (int64_t i = begin; i < end; ++i) belief.retracted.insert(i);
      const absl::StatusOr<int64_t> lost = dataset.Retract({{begin, end}});
      if (!lost.ok() || *lost > 0) Note("retractions", lost.status(), next);
    } else if (choice < 13) {
      v1::Dataset changes;
      changes.set_window(belief.window = 1 + Below(60));
      belief.SetEnd(belief.held.end);
      Note("windows", dataset.Update(changes, {}), next);
    } else if (choice < 17) {
      const int64_t before = dataset.samples().log().disk_bytes();
      dataset.Maintain({}).IgnoreError();
      dataset.Checkpoint({}).IgnoreError();
      if (dataset.samples().log().disk_bytes() < before) ++tally_["frees of space"];
    } else if (choice == 17) {
      Estimate estimate;
      estimate.mixture.shape = dataset.design().shape;
      ++belief.version;
      Note("estimates", dataset.estimates().Publish(estimate, belief.held, 0), next);
    } else if (choice == 18) {
      next.erase(id);
      Note("deletions", registry.Delete(DatasetName(id)).status(), next);
    } else if (const std::string path = absl::StrCat(root_, "/backups/", ++serial_);
               store.Backup(path).ok()) {
      backups_[path] = world_;
      ++tally_["backups"];
    }
  }

  void Ingest(Dataset& dataset) {
    std::vector<double> responses(1 + Below(Below(12) == 0 ? 400 : 30));
    for (double& response : responses) response = static_cast<double>(++serial_);
    const std::string request = absl::StrCat(serial_);
    const absl::StatusOr<Appended> appended =
        dataset.Append(BatchFor(responses, dataset.names() != nullptr), request);
    const bool acknowledged = appended.ok() && dataset.Sync(*appended).ok();
    ++tally_[acknowledged ? "batches" : "refused requests"];
    if (acknowledged) doubts_.clear();
    const auto note = [&](World& world) {
      if (!world.contains(dataset.id())) return;
      // A batch whose write failed may be whole on the disk, too.
      Belief& belief = world[dataset.id()];
      const int64_t begin = appended.ok() ? appended->samples.begin : dataset.samples().range().end;
      if (!appended.ok() && std::ssize(belief.written) > begin) return;
      belief.written.resize(begin);
      belief.requests.erase(belief.requests.upper_bound(begin), belief.requests.end());
      belief.written.insert(belief.written.end(), responses.begin(), responses.end());
      belief.requests[std::ssize(belief.written)] = request;
      belief.SetEnd(acknowledged ? appended->samples.end : dataset.samples().range().end);
    };
    note(world_);
    for (World& world : doubts_) note(world);
  }

  const std::string root_;
  VolatileFileSystem disk_;
  std::mt19937_64 random_;
  Tally& tally_;
  World world_;
  std::vector<World> doubts_;
  std::map<std::string, World> backups_;
  int64_t serial_ = 0;
};

TEST(Crashes, InTheFirstStartLeaveTheDirectoryDurableAfterTheNext) {
  ConfigureLog(LogFormat::kText, LogLevel::kError);
  const std::string root =
      std::filesystem::canonical(testing::TempDir()) / absl::StrCat("first", getpid());
  for (int seed = 0; seed < 48; ++seed) {
    std::filesystem::create_directory(root);
    VolatileFileSystem disk(root, seed);
    disk.DieAfter(seed % 6);
    OpenDirectory(root + "/new/data", disk).IgnoreError();
    disk.Revive();
    EXPECT_TRUE(OpenDirectory(root + "/new/data", disk).ok());
    disk.CutPower();
    EXPECT_TRUE(Exists(root + "/new/data/FORMAT")) << "seed " << seed;
    std::filesystem::remove_all(root);
  }
}

TEST(Crashes, LoseNothingThatWasAcknowledged) {
  ConfigureLog(LogFormat::kText, LogLevel::kError);
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const char* const chosen = std::getenv("MIXSENSE_CRASH_ROUNDS");
  const std::pair<std::string, std::string> seeds =
      absl::StrSplit(chosen == nullptr ? "0:150" : chosen, ':');
  const std::string root =
      std::filesystem::canonical(testing::TempDir()) / absl::StrCat("crashes", getpid());
  Tally tally;
  for (uint64_t seed = std::stoul(seeds.first); seed < std::stoul(seeds.second); ++seed) {
    std::filesystem::create_directory(root);
    const absl::Status status = History(root, seed, tally).Run();
    std::filesystem::remove_all(root);
    EXPECT_TRUE(status.ok()) << "seed " << seed << ": " << status;
  }
  for (const auto& [what, count] : tally) std::cout << count << " " << what << "\n";
}

}  // namespace
}  // namespace mixsense
