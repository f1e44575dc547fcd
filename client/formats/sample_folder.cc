#include "client/formats/sample_folder.h"

#include <cstdio>

#include "core/status/macros.h"

namespace mixsense {

absl::Status SampleFolderWriter::Append(const Samples& samples) {
  if (count() == 0) RETURN_IF_ERROR(CreateFolder(folder_));
  for (const SampleBlock& block : samples.blocks()) {
    RETURN_IF_ERROR(AppendDesigns(block, samples.shape()));
    if (block.weights != nullptr) {
      weights_.resize(responses_.size(), 1.0);
      weights_.insert(weights_.end(), block.weights, block.weights + block.count);
    }
    responses_.insert(responses_.end(), block.responses, block.responses + block.count);
  }
  return absl::OkStatus();
}

absl::Status SampleFolderWriter::AppendDesigns(const SampleBlock& block, Shape shape) {
  if (block.type == ScalarType::kFloat64) {
    if (!wide_) RETURN_IF_ERROR(Widen(shape));
    return wide_->Append(static_cast<const double*>(block.designs), block.count);
  }
  const auto* designs = static_cast<const float*>(block.designs);
  if (wide_) return AppendWidened(designs, block.count, shape);
  if (!narrow_) {
    ASSIGN_OR_RETURN(auto writer,
                     NpyWriter<float>::Create(folder_ + "/A.npy", {shape.rows, shape.cols}));
    narrow_.emplace(std::move(writer));
  }
  return narrow_->Append(designs, block.count);
}

// Starts the float64 file with what the float32 one holds.
absl::Status SampleFolderWriter::Widen(Shape shape) {
  Bytes written;
  if (narrow_) {
    ASSIGN_OR_RETURN(written, narrow_->ReadBack());
    narrow_.reset();
  }
  ASSIGN_OR_RETURN(auto writer,
                   NpyWriter<double>::Create(folder_ + "/A.npy", {shape.rows, shape.cols}));
  wide_.emplace(std::move(writer));
  return AppendWidened(reinterpret_cast<const float*>(written.view.data()), count(), shape);
}

absl::Status SampleFolderWriter::AppendWidened(const float* designs, int64_t count, Shape shape) {
  std::vector<double> design;
  for (int64_t i = 0; i < count; ++i) {
    design.assign(designs + i * shape.size(), designs + (i + 1) * shape.size());
    RETURN_IF_ERROR(wide_->Append(design.data(), 1));
  }
  return absl::OkStatus();
}

absl::Status SampleFolderWriter::Commit() {
  RETURN_IF_ERROR(wide_ ? wide_->Commit() : narrow_->Commit());
  RETURN_IF_ERROR(WriteNpy(folder_ + "/y.npy", {count()}, responses_.data()));
  const std::string weights_path = folder_ + "/weights.npy";
  if (weights_.empty()) {
    std::remove(weights_path.c_str());  // It would belong to other samples.
    return absl::OkStatus();
  }
  weights_.resize(responses_.size(), 1.0);
  return WriteNpy(weights_path, {count()}, weights_.data());
}

}  // namespace mixsense
