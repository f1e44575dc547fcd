#include "client/formats/sample_folder.h"

#include <algorithm>
#include <cstdio>

#include "client/formats/array_designs.h"
#include "client/formats/columns_file.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Converted and written at a time. Writes this large let the kernel cache a file in huge pages.
constexpr int64_t kUnpackedValues = 4 << 20;

// Appends a block's optional values to those of the `before` samples that precede it.
template <typename T>
void AppendOptional(const T* values, int64_t count, int64_t before, T absent, std::vector<T>& all) {
  if (values == nullptr) return;
  all.resize(before, absent);
  all.insert(all.end(), values, values + count);
}

template <typename T>
absl::Status WriteOptional(const std::string& path, int64_t count, T absent, std::vector<T>& all) {
  if (all.empty()) {
    std::remove(path.c_str());
    return absl::OkStatus();
  }
  all.resize(count, absent);
  return WriteNpy(path, {count}, all.data());
}

}  // namespace

template <typename T>
absl::Status SampleFolderWriter::DesignFile::AppendAs(const DesignArray& part,
                                                      const SampleBlock& block, int64_t width) {
  if (!writer) {
    ASSIGN_OR_RETURN(auto created, NpyWriter<T>::Create(path, array.sides));
    writer.emplace(std::move(created));
  }
  auto& file = std::get<NpyWriter<T>>(*writer);
  if (!array.is_index && block.type == type && part.length == width) {
    return file.Append(static_cast<const T*>(block.designs), block.count);
  }
  const int64_t step = std::min(kUnpackedValues / part.length + 1, block.count);
  std::vector<T> values(step * part.length);
  for (int64_t begin = 0; begin < block.count; begin += step) {
    const SampleBlock piece = block.Slice(begin, std::min(begin + step, block.count), width);
    UnpackArray(part, piece, width, values.data());
    RETURN_IF_ERROR(file.Append(values.data(), piece.count));
  }
  return absl::OkStatus();
}

absl::Status SampleFolderWriter::DesignFile::Append(const SampleBlock& block, int64_t width) {
  if (array.is_index) return AppendAs<int64_t>(array, block, width);
  const ScalarType before = type;
  type = writer ? CommonType(before, block.type) : block.type;
  return WithScalar(type, [&]<typename T>(T) -> absl::Status {
    if (writer && type != before) {
      // The wider file starts with what the other holds.
      ASSIGN_OR_RETURN(const Bytes written,
                       std::visit([](auto& file) { return file.ReadBack(); }, *writer));
      writer.reset();
      const SampleBlock earlier{.count = std::ssize(written.view) / (array.length * SizeOf(before)),
                                .type = before,
                                .designs = written.view.data()};
      DesignArray alone = array;
      alone.offset = 0;
      RETURN_IF_ERROR(AppendAs<T>(alone, earlier, array.length));
    }
    return AppendAs<T>(array, block, width);
  });
}

absl::Status SampleFolderWriter::DesignFile::Commit() {
  return std::visit([](auto& file) { return file.Commit(); }, *writer);
}

absl::Status SampleFolderWriter::Append(const Samples& samples) {
  if (designs_.empty()) {
    RETURN_IF_ERROR(CreateFolder(folder_));
    kind_ = samples.design().kind;
    for (const DesignArray& array : ArraysOf(samples.design())) {
      designs_.push_back({folder_ + "/" + array.name + ".npy", array});
    }
  }
  for (const SampleBlock& block : samples.blocks()) {
    for (DesignFile& file : designs_) RETURN_IF_ERROR(file.Append(block, samples.design().width()));
    AppendOptional(block.weights, block.count, count(), 1.0, weights_);
    AppendOptional(block.groups, block.count, count(), kNoGroup, groups_);
    AppendOptional(block.trials, block.count, count(), 1.0, extras_.trials);
    AppendOptional(block.offsets, block.count, count(), 0.0, extras_.offsets);
    AppendOptional(block.counts, block.count, count(), 1.0, extras_.counts);
    gate_count_ = block.gate_count;
    AppendOptional(block.gates, block.count * gate_count_, count() * gate_count_, 0.0,
                   extras_.gates);
    responses_.insert(responses_.end(), block.responses, block.responses + block.count);
  }
  return absl::OkStatus();
}

absl::Status SampleFolderWriter::Commit(const Input& names) {
  for (DesignFile& file : designs_) RETURN_IF_ERROR(file.Commit());
  for (const DesignKind other : kDesignKinds) {
    if (other == kind_) continue;
    for (const std::string& file : DesignFiles(other)) std::remove((folder_ + "/" + file).c_str());
  }
  RETURN_IF_ERROR(WriteNpy(folder_ + "/y.npy", {count()}, responses_.data()));
  RETURN_IF_ERROR(WriteOptional(folder_ + "/weights.npy", count(), 1.0, weights_));
  RETURN_IF_ERROR(WriteOptional(folder_ + "/groups.npy", count(), kNoGroup, groups_));
  RETURN_IF_ERROR(WriteOptional(folder_ + "/trials.npy", count(), 1.0, extras_.trials));
  RETURN_IF_ERROR(WriteOptional(folder_ + "/offsets.npy", count(), 0.0, extras_.offsets));
  RETURN_IF_ERROR(WriteOptional(folder_ + "/counts.npy", count(), 1.0, extras_.counts));
  for (const char* name : {"gates.npy", "row_names.npy", "col_names.npy", kColumnsFile}) {
    std::remove((folder_ + "/" + name).c_str());
  }
  if (gate_count_ > 0) {
    RETURN_IF_ERROR(WriteNpy(folder_ + "/gates.npy", {count(), gate_count_}, extras_.gates.data()));
  }
  if (names.columns.named) {
    RETURN_IF_ERROR(WriteNameArray(folder_ + "/row_names.npy", names.row_names));
    RETURN_IF_ERROR(WriteNameArray(folder_ + "/col_names.npy", names.col_names));
  }
  const std::string columns = ColumnsText(names);
  return columns.empty() ? absl::OkStatus() : WriteFile(folder_ + "/" + kColumnsFile, columns);
}

}  // namespace mixsense
