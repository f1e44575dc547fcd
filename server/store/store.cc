#include "server/store/store.h"

#include <fcntl.h>
#include <sys/file.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <limits>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "server/store/mapping.h"

namespace mixsense {
namespace {

constexpr absl::string_view kFormatPrefix = "mixsense storage format ";

std::string FormatPath(const std::string& directory) { return directory + "/FORMAT"; }
std::string CatalogPath(const std::string& directory) { return directory + "/catalog.sqlite"; }
std::string SamplesPath(const std::string& directory) { return directory + "/samples"; }
// A dataset's folder has its number for a name, so no user's text ever becomes a path.
std::string LogPath(const std::string& directory, int64_t dataset) {
  return absl::StrCat(SamplesPath(directory), "/", dataset);
}

// The last run may have died between making a name and syncing it.
absl::Status SyncNames(FileSystem& files, const std::string& directory) {
  if (Exists(SamplesPath(directory))) RETURN_IF_ERROR(files.SyncDirectory(SamplesPath(directory)));
  return files.SyncDirectory(directory);
}

// The FORMAT file comes last, and makes a directory a data directory.
absl::Status WriteFormat(FileSystem& files, const std::string& directory) {
  RETURN_IF_ERROR(files.CreateDirectories(SamplesPath(directory)));
  RETURN_IF_ERROR(SyncNames(files, directory));
  RETURN_IF_ERROR(
      files.WriteWhole(FormatPath(directory), {absl::StrCat(kFormatPrefix, kFormatVersion, "\n")}));
  return files.SyncDirectory(directory);
}

// Returns the version.
absl::StatusOr<int64_t> CheckFormat(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> file, Mapping::Open(FormatPath(directory)));
  absl::string_view text = file->bytes();
  int64_t version = 0;
  if (!absl::ConsumePrefix(&text, kFormatPrefix) || !absl::SimpleAtoi(text, &version)) {
    return absl::DataLossError(absl::StrCat(file->path(), " does not name a mixsense storage ",
                                            "format. Is this the right --data-dir?"));
  }
  RETURN_IF_ERROR(CheckFormatVersion(version, directory));
  std::error_code error;
  if (std::filesystem::file_size(CatalogPath(directory), error) == 0 || error) {
    return absl::DataLossError(
        absl::StrCat(CatalogPath(directory), " is missing or empty. Restore it from a backup."));
  }
  return version;
}

absl::StatusOr<FileDescriptor> LockDirectory(const std::string& directory) {
  ASSIGN_OR_RETURN(FileDescriptor lock, FileDescriptor::Open(directory, O_RDONLY | O_DIRECTORY));
  if (flock(lock.get(), LOCK_EX | LOCK_NB) == 0) return lock;
  if (errno != EWOULDBLOCK) return FileError(errno, "lock", directory);
  return absl::FailedPreconditionError(absl::StrCat("another mixsense-server is using ", directory,
                                                    ". Stop it, or give another --data-dir."));
}

std::vector<Entry> ReceiptEntries(const SampleLog& log, SampleRange range) {
  const std::vector<Receipt> receipts = log.ReceiptsIn(range);
  if (receipts.empty()) return {};
  return {{CatalogKind::kReceipts, range.end, std::string(ArrayBytesOf(receipts)),
           log.oldest_receipt()}};
}

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> Store::Open(const std::string& directory, Mode mode,
                                                   FileSystem& files) {
  if (mode == Mode::kServe) RETURN_IF_ERROR(files.CreateDirectories(directory));
  ASSIGN_OR_RETURN(FileDescriptor lock, LockDirectory(directory));
  const bool fresh = !Exists(FormatPath(directory));
  if (fresh && mode == Mode::kInspect) {
    return absl::FailedPreconditionError(
        absl::StrCat(directory, " is not a data directory: it has no FORMAT file."));
  }
  int64_t version = 0;
  if (!fresh) {
    ASSIGN_OR_RETURN(version, CheckFormat(directory));
  }
  ASSIGN_OR_RETURN(std::unique_ptr<Catalog> catalog, Catalog::Open(CatalogPath(directory), files));
  if (mode == Mode::kServe) {
    // An older directory needs no other change. This one keeps older servers from misreading it.
    if (version < kFormatVersion) RETURN_IF_ERROR(WriteFormat(files, directory));
    RETURN_IF_ERROR(SyncNames(files, directory));
  }
  std::unique_ptr<Store> store(
      new Store(directory, mode, files, std::move(lock), std::move(catalog)));
  ASSIGN_OR_RETURN(const std::vector<DatasetRow> rows, store->catalog_->ListDatasets());
  for (const DatasetRow& row : rows) {
    if (!row.live && mode == Mode::kServe) RETURN_IF_ERROR(store->Purge(row.number));
  }
  return store;
}

Store::Store(std::string directory, Mode mode, FileSystem& files, FileDescriptor lock,
             std::unique_ptr<Catalog> catalog)
    : directory_(std::move(directory)),
      mode_(mode),
      files_(files),
      lock_(std::move(lock)),
      catalog_(std::move(catalog)) {}

absl::StatusOr<std::vector<DatasetRow>> Store::ListDatasets() {
  ASSIGN_OR_RETURN(std::vector<DatasetRow> rows, catalog_->ListDatasets());
  std::erase_if(rows, [](const DatasetRow& row) { return !row.live; });
  return rows;
}

absl::StatusOr<std::shared_ptr<SampleLog>> Store::CreateDataset(const std::string& id,
                                                                const Design& design,
                                                                std::string settings) {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(int64_t dataset, catalog_->AddDataset(id));
  while (Exists(LogPath(directory_, dataset))) {  // A stray folder keeps its number.
    RETURN_IF_ERROR(catalog_->RemoveDataset(dataset));
    ASSIGN_OR_RETURN(dataset, catalog_->AddDataset(id));
  }
  absl::Status status = SampleLog::Create({&files_, LogPath(directory_, dataset), dataset, design});
  if (status.ok())
    status = catalog_->Put(dataset, {{CatalogKind::kSettings, 0, std::move(settings)}});
  if (status.ok()) status = catalog_->SetLive(dataset, true);
  if (status.ok()) return OpenLog(dataset, design);
  Purge(dataset).IgnoreError();  // The next start tries again.
  return status;
}

absl::StatusOr<std::shared_ptr<SampleLog>> Store::OpenDataset(int64_t dataset,
                                                              const Design& design) {
  const absl::MutexLock lock(&mutex_);
  return OpenLog(dataset, design);
}

absl::StatusOr<SampleLog::Past> Store::PastOf(int64_t dataset) {
  SampleLog::Past past;
  ASSIGN_OR_RETURN(past.begin, catalog_->GetNumber(dataset, CatalogKind::kBegin));
  ASSIGN_OR_RETURN(const auto ends, catalog_->Keys(dataset, CatalogKind::kReceipts));
  for (const int64_t end : ends) {
    ASSIGN_OR_RETURN(const std::string bytes, catalog_->Get(dataset, CatalogKind::kReceipts, end));
    for (const Receipt& receipt : ArrayOf<Receipt>(bytes)) past.receipts.push_back(receipt);
  }
  std::sort(past.receipts.begin(), past.receipts.end(),
            [](const Receipt& a, const Receipt& b) { return a.samples.begin < b.samples.begin; });
  ASSIGN_OR_RETURN(const auto revisions, catalog_->Keys(dataset, CatalogKind::kRetractions));
  if (revisions.empty()) return past;
  ASSIGN_OR_RETURN(const std::string bytes,
                   catalog_->Get(dataset, CatalogKind::kRetractions, revisions.back()));
  past.retractions = {revisions.back(), RangeSet(ArrayOf<SampleRange>(bytes))};
  return past;
}

absl::StatusOr<std::shared_ptr<SampleLog>> Store::OpenLog(int64_t dataset, const Design& design) {
  ASSIGN_OR_RETURN(SampleLog::Past past, PastOf(dataset));
  const std::shared_ptr<SampleLog> log =
      SampleLog::Open({&files_, LogPath(directory_, dataset), dataset, design}, std::move(past));
  if (mode_ == Mode::kServe) log->Recover();
  return logs_[dataset] = log;
}

absl::Status Store::DeleteDataset(int64_t dataset) {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(catalog_->SetLive(dataset, false));
  if (const auto log = logs_.extract(dataset)) {
    log.mapped()->Close(absl::NotFoundError("the dataset was deleted."));
  }
  Purge(dataset).IgnoreError();  // It is gone for users, and the next start tries again.
  return absl::OkStatus();
}

absl::Status Store::Purge(int64_t dataset) {
  RETURN_IF_ERROR(catalog_->Settle());  // A creation that failed may still come back.
  RETURN_IF_ERROR(files_.RemoveAll(LogPath(directory_, dataset)));
  RETURN_IF_ERROR(files_.SyncDirectory(SamplesPath(directory_)));
  return catalog_->RemoveDataset(dataset);
}

absl::Status Store::PutAheadOfFiles(int64_t dataset, const std::vector<Entry>& entries) {
  const absl::MutexLock lock(&mutex_);
  return catalog_->Put(dataset, entries);
}

absl::Status Store::Retract(SampleLog& log, const std::vector<SampleRange>& ranges,
                            std::vector<Entry> entries) {
  const std::shared_ptr<const Retractions> old = log.retractions();
  Retractions next{old->revision + 1, RangeSet(old->samples.With(ranges).Inside(log.range()))};
  entries.push_back({CatalogKind::kRetractions, next.revision,
                     std::string(ArrayBytesOf(next.samples.ranges())), next.revision});
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(catalog_->Put(log.dataset(), entries));
  log.SetRetractions(std::move(next));
  return absl::OkStatus();
}

absl::Status Store::DropBefore(SampleLog& log, int64_t begin) {
  ASSIGN_OR_RETURN(const SampleRange dropped, log.PrepareToDrop(begin));
  if (dropped.count() == 0) return absl::OkStatus();
  std::vector<Entry> entries = ReceiptEntries(log, dropped);
  entries.push_back({CatalogKind::kBegin, 0, absl::StrCat(dropped.end)});
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(catalog_->Put(log.dataset(), entries));
  return log.DropBefore(dropped.end);
}

absl::StatusOr<bool> Store::Compact(SampleLog& log) {
  ASSIGN_OR_RETURN(const SampleRange segment, log.PrepareToCompact());
  if (segment.count() == 0) return false;
  RETURN_IF_ERROR(PutAheadOfFiles(log.dataset(), ReceiptEntries(log, segment)));
  RETURN_IF_ERROR(log.Compact(segment));
  return true;
}

absl::StatusOr<BackupSummary> Store::Backup(const std::string& destination) {
  const absl::MutexLock lock(&backup_mutex_);
  if (Exists(destination)) {
    return absl::AlreadyExistsError(absl::StrCat(destination, " exists. Choose another name."));
  }
  // No backup's name starts with a dot.
  const std::filesystem::path path(destination);
  const std::string partial =
      path.parent_path() / absl::StrCat(".", path.filename().string(), kPartialSuffix);
  RETURN_IF_ERROR(files_.RemoveAll(partial));
  absl::StatusOr<BackupSummary> summary = CopyTo(partial);
  if (!summary.ok()) {
    files_.RemoveAll(partial).IgnoreError();
    return summary;
  }
  RETURN_IF_ERROR(files_.Rename(partial, destination));
  RETURN_IF_ERROR(files_.SyncDirectory(path.parent_path()));
  return summary;
}

absl::StatusOr<BackupSummary> Store::CopyTo(const std::string& destination) {
  RETURN_IF_ERROR(files_.CreateDirectories(destination));
  std::map<int64_t, absl::StatusOr<Snapshot>> snapshots;
  std::map<int64_t, int64_t> sizes;
  {
    // The catalog goes first, so that no estimate in the copy rests on samples that it lacks.
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(catalog_->CopyTo(CatalogPath(destination)));
    for (const auto& [dataset, log] : logs_) {
      snapshots[dataset] =
          log->damage().ok() ? log->Map({0, std::numeric_limits<int64_t>::max()}) : log->damage();
      sizes[dataset] = log->disk_bytes();
    }
  }
  {
    ASSIGN_OR_RETURN(const auto file, files_.Open(CatalogPath(destination)));
    RETURN_IF_ERROR(file->Sync());
  }
  ASSIGN_OR_RETURN(const auto copy, Catalog::Open(CatalogPath(destination), files_));
  ASSIGN_OR_RETURN(auto damage, copy->FindDamage());
  RETURN_IF_ERROR(damage[kNoDataset]);
  ASSIGN_OR_RETURN(const std::vector<DatasetRow> rows, copy->ListDatasets());
  BackupSummary summary;
  for (const DatasetRow& row : rows) {
    if (!row.live) continue;
    absl::StatusOr<Snapshot>& snapshot =
        snapshots.try_emplace(row.number, absl::DataLossError("it could not be opened."))
            .first->second;
    const std::string folder = LogPath(destination, row.number);
    absl::Status status = damage[row.number];
    if (status.ok()) status = snapshot.ok() ? snapshot->CopyTo(files_, folder) : snapshot.status();
    if (absl::IsDataLoss(status)) {
      summary.skipped[row.id] = status;
      RETURN_IF_ERROR(files_.RemoveAll(folder));
      RETURN_IF_ERROR(copy->RemoveDataset(row.number));
      continue;
    }
    RETURN_IF_ERROR(status);
    summary.samples[row.number] = snapshot->selection();
    summary.disk_bytes += sizes[row.number];
  }
  RETURN_IF_ERROR(WriteFormat(files_, destination));
  return summary;
}

absl::StatusOr<std::vector<std::string>> Store::StrayFolders() {
  ASSIGN_OR_RETURN(const std::vector<DatasetRow> rows, catalog_->ListDatasets());
  ASSIGN_OR_RETURN(std::vector<std::string> names, ListDirectory(SamplesPath(directory_)));
  for (const DatasetRow& row : rows) std::erase(names, absl::StrCat(row.number));
  for (std::string& name : names) name = absl::StrCat(SamplesPath(directory_), "/", name);
  return names;
}

}  // namespace mixsense
