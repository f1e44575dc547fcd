#include "tests/server/volatile_file_system.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr int64_t kSectorBytes = 512;

std::string ParentOf(const std::string& path) { return path.substr(0, path.rfind('/')); }
std::string NameOf(const std::string& path) { return path.substr(path.rfind('/') + 1); }

}  // namespace

class VolatileFileSystem::File : public WritableFile {
 public:
  File(VolatileFileSystem& disk, NodePtr node, std::string path, std::unique_ptr<WritableFile> real)
      : disk_(disk), node_(std::move(node)), path_(std::move(path)), real_(std::move(real)) {}

  absl::StatusOr<int64_t> WriteSome(int64_t offset,
                                    absl::Span<const absl::string_view> pieces) override {
    const absl::MutexLock lock(&disk_.mutex_);
    RETURN_IF_ERROR(disk_.NextFault("write", path_));
    std::string bytes = absl::StrJoin(pieces, "");
    // A write stops short only between sectors.
    const int64_t boundary = (offset + std::ssize(bytes) / 2) / kSectorBytes * kSectorBytes;
    const bool last_to_succeed =
        disk_.calls_ == disk_.last_call_ || disk_.calls_ + 1 == disk_.first_failure_;
    if (last_to_succeed && boundary > offset && disk_.random_() % 2 == 0)
      bytes.resize(boundary - offset);
    RETURN_IF_ERROR(real_->Write(offset, {bytes}));
    return std::ssize(node_->writes.emplace_back(Change{offset, std::move(bytes)}).bytes);
  }

  absl::Status Sync() override {
    const absl::MutexLock lock(&disk_.mutex_);
    absl::Status status = disk_.NextFault("sync", path_);
    if (disk_.calls_ > disk_.last_call_) return status;
    disk_.Persist(*node_, status.ok() ? 1 : static_cast<double>(disk_.random_() % 3) / 2);
    return status;
  }

  absl::Status Truncate(int64_t size) override {
    const absl::MutexLock lock(&disk_.mutex_);
    RETURN_IF_ERROR(disk_.NextFault("cut", path_));
    node_->writes.push_back({size, ""});
    return real_->Truncate(size);
  }

 private:
  VolatileFileSystem& disk_;
  const NodePtr node_;
  const std::string path_;
  const std::unique_ptr<WritableFile> real_;
};

VolatileFileSystem::VolatileFileSystem(std::string root, uint64_t seed)
    : root_path_(std::move(root)), root_(Load(root_path_)), random_(seed) {}

VolatileFileSystem::NodePtr VolatileFileSystem::Load(const std::string& path) {
  auto node = std::make_shared<Node>();
  node->is_directory = std::filesystem::is_directory(path);
  if (!node->is_directory) {
    node->bytes.resize(std::filesystem::file_size(path));
    std::ifstream(path).read(node->bytes.data(), std::ssize(node->bytes));
    return node;
  }
  for (const auto& entry : std::filesystem::directory_iterator(path)) {
    node->names[entry.path().filename()] = Load(entry.path());
  }
  node->durable_names = node->names;
  return node;
}

VolatileFileSystem::NodePtr VolatileFileSystem::Find(const std::string& path) const {
  const std::string plain = std::filesystem::path(path).lexically_normal();
  if (!absl::StartsWith(plain, root_path_)) return nullptr;
  NodePtr node = root_;
  for (const absl::string_view name :
       absl::StrSplit(absl::string_view(plain).substr(root_path_.size()), '/', absl::SkipEmpty())) {
    const auto entry = node->names.find(std::string(name));
    if (entry == node->names.end()) return nullptr;
    node = entry->second;
  }
  return node;
}

absl::Status VolatileFileSystem::NextFault(absl::string_view action, const std::string& path) {
  if (++calls_ > last_call_) return FileError(EIO, action, path);
  if (calls_ < first_failure_ || calls_ > last_failure_) return absl::OkStatus();
  ++failed_calls_;
  return FileError(random_() % 2 == 0 ? EIO : ENOSPC, action, path);
}

absl::Status VolatileFileSystem::Name(const std::string& path, const NodePtr& node,
                                      absl::FunctionRef<absl::Status()> change) {
  RETURN_IF_ERROR(NextFault("name", path));
  const NodePtr directory = Find(ParentOf(path));
  if (!directory) return FileError(ENOENT, "name", path);
  RETURN_IF_ERROR(change());
  directory->changes.push_back({{NameOf(path), node}});
  directory->names[NameOf(path)] = node;
  if (!node) directory->names.erase(NameOf(path));
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<WritableFile>> VolatileFileSystem::Open(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  std::unique_ptr<WritableFile> real;
  const auto open = [&]() -> absl::Status {
    ASSIGN_OR_RETURN(real, PosixFileSystem().Open(path));
    return absl::OkStatus();
  };
  NodePtr node = Find(path);
  if (node) {
    RETURN_IF_ERROR(NextFault("open", path));
    RETURN_IF_ERROR(open());
  } else {
    node = std::make_shared<Node>();
    RETURN_IF_ERROR(Name(path, node, open));
  }
  return std::make_unique<File>(*this, node, path, std::move(real));
}

// Within one directory, which is all that the server needs.
absl::Status VolatileFileSystem::Rename(const std::string& from, const std::string& to) {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(Name(to, Find(from), [&] { return PosixFileSystem().Rename(from, to); }));
  const NodePtr directory = Find(ParentOf(to));
  directory->names.erase(NameOf(from));
  directory->changes.back()[NameOf(from)] = nullptr;
  return absl::OkStatus();
}

absl::Status VolatileFileSystem::Link(const std::string& from, const std::string& to) {
  const absl::MutexLock lock(&mutex_);
  return Name(to, Find(from), [&] { return PosixFileSystem().Link(from, to); });
}

absl::Status VolatileFileSystem::Remove(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  return Name(path, nullptr, [&] { return PosixFileSystem().Remove(path); });
}

absl::Status VolatileFileSystem::CreateDirectory(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  if (Find(path)) return absl::OkStatus();
  const auto node = std::make_shared<Node>();
  node->is_directory = true;
  return Name(path, node, [&] { return PosixFileSystem().CreateDirectory(path); });
}

absl::Status VolatileFileSystem::SyncDirectory(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(NextFault("sync", path));
  if (const NodePtr directory = Find(path)) Persist(*directory, 1);
  return absl::OkStatus();
}

void VolatileFileSystem::Persist(Node& node, double chance) {
  std::bernoulli_distribution survives(chance);
  for (const auto& [offset, bytes] : std::exchange(node.writes, {})) {
    if (bytes.empty() && survives(random_)) node.bytes.resize(offset);
    for (int64_t done = 0; done < std::ssize(bytes);) {
      const int64_t at = offset + done;
      const int64_t length = std::min(kSectorBytes - at % kSectorBytes, std::ssize(bytes) - done);
      if (chance == 1 || survives(random_)) {
        node.bytes.resize(std::max(std::ssize(node.bytes), at + length));
        node.bytes.replace(at, length, bytes, done, length);
      }
      done += length;
    }
  }
  for (const Names& change : std::exchange(node.changes, {})) {
    if (!survives(random_)) continue;
    for (const auto& [name, named] : change) node.durable_names[name] = named;
  }
  std::erase_if(node.durable_names, [](const auto& entry) { return entry.second == nullptr; });
}

void VolatileFileSystem::Rebuild(Node& directory, const std::string& path) {
  constexpr std::array kChances = {0.0, 0.0, 0.5, 0.95, 1.0};
  Persist(directory, kChances[random_() % kChances.size()]);
  directory.names = directory.durable_names;
  for (const auto& [name, node] : directory.names) {
    const std::string child = std::filesystem::path(path) / name;
    if (node->is_directory) {
      std::filesystem::create_directory(child);
      Rebuild(*node, child);
    } else {
      Persist(*node, kChances[random_() % kChances.size()]);
      std::ofstream(child) << node->bytes;
    }
  }
}

void VolatileFileSystem::CutPower(absl::FunctionRef<void()> then) {
  const absl::MutexLock lock(&mutex_);
  last_call_ = -1;
  for (const auto& [name, node] : root_->names) {
    std::filesystem::remove_all(std::filesystem::path(root_path_) / name);
  }
  Rebuild(*root_, root_path_);
  then();
}

void VolatileFileSystem::FailAfter(int64_t calls, int64_t failures) {
  const absl::MutexLock lock(&mutex_);
  first_failure_ = calls_ + calls + 1;
  last_failure_ = calls_ + calls + failures;
}

void VolatileFileSystem::DieAfter(int64_t calls) {
  const absl::MutexLock lock(&mutex_);
  last_call_ = std::min(last_call_, calls_ + calls);
}

bool VolatileFileSystem::dead() const {
  const absl::MutexLock lock(&mutex_);
  return calls_ > last_call_;
}

void VolatileFileSystem::Revive() {
  const absl::MutexLock lock(&mutex_);
  last_failure_ = 0;
  last_call_ = INT64_MAX;
}

int64_t VolatileFileSystem::failed_calls() const {
  const absl::MutexLock lock(&mutex_);
  return failed_calls_;
}

}  // namespace mixsense
