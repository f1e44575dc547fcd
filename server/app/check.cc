#include "server/app/check.h"

#include <limits>
#include <memory>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "server/datasets/registry.h"
#include "server/store/store.h"

namespace mixsense {
namespace {

// Returns the number of samples that the dataset holds.
absl::StatusOr<int64_t> CheckDataset(const Registry& registry, const std::string& name) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Dataset> dataset, registry.Find(name));
  const HeldSamples& samples = dataset->samples();
  RETURN_IF_ERROR(samples.damage());
  RETURN_IF_ERROR(samples.With(samples.log().range(),
                               [](const Samples&, SampleRange) { return absl::OkStatus(); }));
  return samples.range().count();
}

}  // namespace

absl::Status CheckDataDirectory(const std::string& directory, std::ostream& report) {
  ASSIGN_OR_RETURN(const std::unique_ptr<Store> store,
                   Store::Open(directory, Store::Mode::kInspect, PosixFileSystem()));
  int faults = 0;
  const absl::Status catalog = store->catalog().Check();
  report << "catalog: " << (catalog.ok() ? "ok" : catalog.message()) << "\n";
  if (!catalog.ok()) ++faults;

  constexpr int kAll = std::numeric_limits<int>::max();
  Registry registry(*store, kAll, nullptr);
  RETURN_IF_ERROR(registry.Load());
  for (const v1::Dataset& dataset : registry.Describe("", kAll)) {
    const absl::StatusOr<int64_t> count = CheckDataset(registry, dataset.name());
    report << dataset.name() << ": "
           << (count.ok() ? absl::StrCat("ok, ", *count, " samples") : count.status().message())
           << std::endl;
    if (!count.ok()) ++faults;
  }
  ASSIGN_OR_RETURN(const std::vector<std::string> strays, store->StrayFolders());
  for (const std::string& stray : strays) {
    report << stray << " belongs to no dataset in the catalog.\n";
    ++faults;
  }
  if (faults == 0) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat(directory, " is damaged in ", faults, faults == 1 ? " place." : " places."));
}

}  // namespace mixsense
