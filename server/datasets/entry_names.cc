#include "server/datasets/entry_names.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/samples/map_merge.h"
#include "core/status/macros.h"
#include "proto/batches.h"
#include "server/datasets/limits.h"

namespace mixsense {
namespace {

using NameList = google::protobuf::RepeatedPtrField<std::string>;

const NameList& NamesOf(const v1::Batch& batch, int side) {
  return side == 0 ? batch.row_names() : batch.col_names();
}

// Whether some sample refers to each of the batch's names on this side.
std::vector<bool> UsedNames(const Samples& view, int side) {
  std::vector<bool> used(side == 0 ? view.shape().rows : view.shape().cols);
  WithFloats(view.blocks().front(), [&](const auto* indices) {
    for (int64_t i = 0; i < view.count(); ++i)
      used[static_cast<size_t>(indices[2 * i + side])] = true;
  });
  return used;
}

absl::Status CheckAdditions(const v1::Batch& additions, int64_t total) {
  for (const int side : {0, 1}) {
    for (const std::string& name : NamesOf(additions, side)) {
      if (name.empty()) {
        return absl::InvalidArgumentError(absl::StrCat(
            "a ", side == 0 ? "row" : "column", " has an empty name. Name it, or leave it out."));
      }
      RETURN_IF_ERROR(OverLimit("the length of a row's or column's name in bytes", std::ssize(name),
                                kMaxColumnNameBytes));
    }
  }
  return OverLimit("the number of rows and columns together", total, kMaxEntrySides);
}

}  // namespace

Samples Reindexed(const Samples& entries, Shape shape,
                  absl::FunctionRef<double(int side, double index)> change) {
  const auto kept = std::make_shared<std::pair<std::vector<float>, Samples>>(
      std::vector<float>(2 * entries.count()), entries);
  SampleBlock block = entries.blocks().front();
  WithFloats(block, [&](const auto* indices) {
    for (int64_t i = 0; i < 2 * block.count; ++i) {
      kept->first[i] = static_cast<float>(change(static_cast<int>(i % 2), indices[i]));
    }
  });
  block.type = ScalarType::kFloat32;
  block.designs = kept->first.data();
  return Samples({DesignKind::kEntry, shape}, {block}, kept);
}

absl::StatusOr<std::unique_ptr<EntryNames>> EntryNames::Load(Store& store, int64_t dataset) {
  std::unique_ptr<EntryNames> names(new EntryNames(store, dataset));
  ASSIGN_OR_RETURN(const auto keys, store.catalog().Keys(dataset, CatalogKind::kNames));
  for (const int64_t key : keys) {
    ASSIGN_OR_RETURN(const auto bytes, store.catalog().Get(dataset, CatalogKind::kNames, key));
    v1::Batch additions;
    if (key != names->shape().rows + names->shape().cols || !additions.ParseFromString(bytes)) {
      return absl::DataLossError(
          "the catalog lacks names of rows or columns. Restore it from a backup.");
    }
    names->Add(additions);
  }
  return names;
}

Shape EntryNames::shape() const {
  const absl::ReaderMutexLock lock(&mutex_);
  return {std::ssize(sides_[0].names), std::ssize(sides_[1].names)};
}

void EntryNames::Add(const v1::Batch& additions) {
  const absl::MutexLock lock(&mutex_);
  for (const int side : {0, 1}) {
    for (const std::string& name : NamesOf(additions, side)) {
      sides_[side].indices.emplace(name, std::ssize(sides_[side].names));
      sides_[side].names.push_back(name);
    }
  }
}

Samples EntryNames::Translate(const v1::Batch& batch, const Samples& view,
                              v1::Batch& additions) const {
  std::array<std::vector<int64_t>, 2> translations;
  std::array<int64_t, 2> lengths = {};
  for (const int side : {0, 1}) {
    const std::vector<bool> used = UsedNames(view, side);
    absl::flat_hash_map<absl::string_view, int64_t> added;
    translations[side].resize(used.size());
    const absl::ReaderMutexLock lock(&mutex_);
    const Side& known = sides_[side];
    lengths[side] = std::ssize(known.names);
    for (int i = 0; i < std::ssize(used); ++i) {
      if (!used[i]) continue;
      const std::string& name = NamesOf(batch, side)[i];
      if (const auto found = known.indices.find(name); found != known.indices.end()) {
        translations[side][i] = found->second;
        continue;
      }
      const auto [entry, is_first] = added.emplace(name, lengths[side]);
      translations[side][i] = entry->second;
      if (!is_first) continue;
      ++lengths[side];
      side == 0 ? additions.add_row_names(name) : additions.add_col_names(name);
    }
  }
  return Reindexed(view, {lengths[0], lengths[1]}, [&](int side, double index) {
    return static_cast<double>(translations[side][static_cast<size_t>(index)]);
  });
}

Samples EntryNames::Look(const v1::Batch& batch, const Samples& view) const {
  v1::Batch ignored;
  return Translate(batch, view, ignored);
}

absl::StatusOr<Samples> EntryNames::Admit(const v1::Batch& batch, const Samples& view,
                                          const absl::Status& refusal) {
  const absl::MutexLock admit_lock(&admit_mutex_);
  const Shape before = shape();
  v1::Batch additions;
  Samples samples = Translate(batch, view, additions);
  if (samples.shape() == before) return samples;
  RETURN_IF_ERROR(refusal);
  RETURN_IF_ERROR(CheckAdditions(additions, samples.shape().rows + samples.shape().cols));
  RETURN_IF_ERROR(store_.PutAheadOfFiles(
      dataset_, {{CatalogKind::kNames, before.rows + before.cols, additions.SerializeAsString()}}));
  Add(additions);
  return samples;
}

void EntryNames::Name(v1::Batch& batch) const {
  const absl::ReaderMutexLock lock(&mutex_);
  NameEntries(sides_[0].names, sides_[1].names, &batch);
}

void EntryNames::Name(v1::Estimate& estimate) const {
  const absl::ReaderMutexLock lock(&mutex_);
  const auto copy = [](const std::vector<std::string>& names, int64_t count, NameList* list) {
    list->Assign(names.begin(), names.begin() + std::min(count, std::ssize(names)));
  };
  copy(sides_[0].names, estimate.shape().rows(), estimate.mutable_row_names());
  copy(sides_[1].names, estimate.shape().cols(), estimate.mutable_col_names());
}

}  // namespace mixsense
