#include "core/moments/running_moments.h"

#include <algorithm>
#include <cstring>
#include <functional>
#include <type_traits>
#include <utility>
#include <vector>

#include "core/algebra/decompositions.h"
#include "core/samples/design_arrays.h"
#include "core/samples/outer_kind.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr int64_t kCheckpointVersion = 2;
// Up to R = 6 the third moment is kept whole. Beyond, it is kept on this many leading eigenvectors
// of the second, which hold the components as long as K is well below it.
constexpr Eigen::Index kMaxThirdBasis = 36;
// The share of the old subspaces that may lie outside the new ones before they count as moved.
constexpr double kMovedShare = 0.05;

// The same samples as the moments' formulas know them: a count is part of the weight, and an offset
// is taken off the response.
Samples Plain(Samples samples) {
  const auto fold = [&](auto from, auto into, auto combine) {
    if (!samples.has(from)) return;
    std::vector<double> values;
    for (const SampleBlock& block : samples.blocks()) {
      for (int64_t i = 0; i < block.count; ++i) {
        const double value = block.*into == nullptr ? 1 : (block.*into)[i];
        values.push_back(block.*from == nullptr ? value : combine(value, (block.*from)[i]));
      }
    }
    samples = samples.WithArray(into, std::move(values)).WithArray(from, {});
  };
  fold(&SampleBlock::counts, &SampleBlock::weights, std::multiplies<>());
  fold(&SampleBlock::offsets, &SampleBlock::responses, std::minus<>());
  return samples;
}

// Calls visit(slice) for slices whose projections are small in memory and quick to cancel.
template <typename Visit>
absl::Status ForEachSlice(const Samples& samples, const Monitor& monitor, Visit visit) {
  constexpr int64_t kSlice = 4096;
  for (int64_t begin = 0; begin < samples.count(); begin += kSlice) {
    if (monitor.IsCancelled()) return absl::CancelledError("the replay was cancelled.");
    visit(Plain(samples.Slice(begin, std::min(samples.count(), begin + kSlice))));
  }
  return absl::OkStatus();
}

double ShareOutside(const Matrix& old_basis, const Matrix& new_basis) {
  if (old_basis.cols() != new_basis.cols()) return 1;
  if (old_basis.cols() == 0) return 0;
  return 1 -
         TransposeTimes(old_basis, new_basis).squaredNorm() / static_cast<double>(old_basis.cols());
}

struct CheckpointWriter {
  template <typename T>
  void operator()(const T& field) {
    if constexpr (std::is_scalar_v<T>) {
      bytes.append(reinterpret_cast<const char*>(&field), sizeof field);
    } else {
      (*this)(int64_t{field.rows()});
      (*this)(int64_t{field.cols()});
      bytes.append(reinterpret_cast<const char*>(field.data()), field.size() * sizeof(double));
    }
  }
  void operator()(const SparseSum& sum) {
    const std::vector<SparseSum::Term> terms = sum.Terms();
    (*this)(int64_t{std::ssize(terms)});
    bytes.append(reinterpret_cast<const char*>(terms.data()), terms.size() * sizeof(terms[0]));
  }
  std::string bytes;
};

struct CheckpointReader {
  template <typename T>
  void operator()(T& field) {
    if constexpr (std::is_scalar_v<T>) {
      Take(&field, sizeof field);
    } else {
      int64_t rows = 0;
      int64_t cols = 0;
      (*this)(rows);
      (*this)(cols);
      constexpr int64_t kLongest = int64_t{1} << 28;
      ok = ok && rows >= 0 && cols >= 0 && rows <= kLongest && cols <= kLongest &&
           (T::ColsAtCompileTime != 1 || cols == 1) && rows * cols * sizeof(double) <= rest.size();
      if (!ok) return;
      field.resize(rows, cols);
      Take(field.data(), field.size() * sizeof(double));
    }
  }
  void operator()(SparseSum& sum) {
    uint64_t count = 0;
    (*this)(count);
    ok = ok && count <= rest.size() / sizeof(SparseSum::Term);
    if (!ok) return;
    std::vector<SparseSum::Term> terms(count);
    Take(terms.data(), count * sizeof(terms[0]));
    sum.Add(std::move(terms));
  }
  void Take(void* to, size_t size) {
    ok = ok && size <= rest.size();
    if (!ok || size == 0) return;
    std::memcpy(to, rest.data(), size);
    rest.remove_prefix(size);
  }
  absl::string_view rest;
  bool ok = true;
};

bool SuitsDesign(const FirstMoment& first) {
  const Design& design = first.design;
  if (std::count(kDesignKinds.begin(), kDesignKinds.end(), design.kind) == 0 ||
      !ValidateDesign(design).ok()) {
    return false;
  }
  const std::vector<SparseSum::Term> terms = first.sparse_sum.Terms();
  const auto is_inside = [&](const SparseSum::Term& term) {
    return term.row >= 0 && term.row < design.shape.rows && term.col >= 0 &&
           term.col < design.shape.cols;
  };
  return Shape{first.sum.rows(), first.sum.cols()} == (IsSparse(design) ? Shape{} : design.shape) &&
         std::all_of(terms.begin(), terms.end(), is_inside);
}

bool SizesAgree(const FirstMoment& first, const Subspaces& basis, const ProjectedMoments& sums) {
  const Eigen::Index size = basis.left.cols() * basis.right.cols();
  const Eigen::Index reduced = sums.third_basis.cols();
  return SuitsDesign(first) &&
         (size == 0 ||
          (basis.left.rows() == first.sum.rows() && basis.right.rows() == first.sum.cols())) &&
         sums.third_basis.rows() == size && sums.a.size() == size && sums.aa.size() == size &&
         sums.y2_aa.rows() == size && sums.y2_aa.cols() == size && sums.y3_z.size() == reduced &&
         sums.y3_zzz.rows() == reduced && sums.y3_zzz.cols() == reduced * (reduced + 1) / 2;
}

bool Identical(const Matrix& a, const Matrix& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() && a == b;
}

}  // namespace

void RunningMoments::Accumulate(const Samples& samples, int sign) {
  first_.Add(Plain(samples), sign);
  if (sign > 0) added_since_epoch_ += samples.count();
  if (basis_.left.size() == 0) return;
  ForEachSlice(samples, {}, [&](const Samples& slice) {
    projected_.Add(Project(slice, basis_), sign);
  }).IgnoreError();  // Nothing can cancel it.
}

absl::Status RunningMoments::Merge(const RunningMoments& other) {
  if (first_.design != other.first_.design || !Identical(basis_.left, other.basis_.left) ||
      !Identical(basis_.right, other.basis_.right) ||
      !Identical(projected_.third_basis, other.projected_.third_basis)) {
    return absl::FailedPreconditionError(
        "these moments differ in design or basis. Start each shard from EmptyCopy.");
  }
  first_.Merge(other.first_);
  projected_.Merge(other.projected_);
  added_since_epoch_ += other.added_since_epoch_;
  return absl::OkStatus();
}

RunningMoments RunningMoments::EmptyCopy() const {
  RunningMoments empty(first_.design);
  empty.basis_ = basis_;
  empty.projected_ = ProjectedMoments(projected_.third_basis);
  empty.epoch_ = epoch_;
  empty.given_rank_ = given_rank_;
  return empty;
}

bool RunningMoments::NeedsNewEpoch(std::optional<int> joint_rank) const {
  if (count() == 0 || !has_stage_two()) return false;
  if (epoch_ == 0 || given_rank_ != joint_rank.value_or(0)) return true;
  if (added_since_epoch_ >= count_at_epoch_) return true;
  if (4 * added_since_epoch_ < count_at_epoch_) return false;
  const Subspaces current = EstimateSubspaces(first_, joint_rank).subspaces;
  return std::max(ShareOutside(basis_.left, current.left),
                  ShareOutside(basis_.right, current.right)) > kMovedShare;
}

absl::StatusOr<RunningMoments> RunningMoments::NextEpoch(const Samples& samples,
                                                         std::optional<int> joint_rank,
                                                         const Monitor& monitor) const {
  RunningMoments next(first_.design);
  next.first_ = first_;
  next.basis_ = EstimateSubspaces(first_, joint_rank).subspaces;
  next.epoch_ = epoch_ + 1;
  next.count_at_epoch_ = count();
  next.given_rank_ = joint_rank.value_or(0);
  const Eigen::Index size = next.basis_.left.cols() * next.basis_.right.cols();
  if (size == 0) return next;
  const auto replay = [&](Matrix third_basis) {
    next.projected_ = ProjectedMoments(std::move(third_basis));
    return ForEachSlice(samples, monitor, [&](const Samples& slice) {
      next.projected_.Add(Project(slice, next.basis_));
    });
  };
  if (size <= kMaxThirdBasis) {
    RETURN_IF_ERROR(replay(Matrix::Identity(size, size)));
    return next;
  }
  RETURN_IF_ERROR(replay(Matrix(size, 0)));
  RETURN_IF_ERROR(replay(LeadingEigen(next.projected_.Second(), kMaxThirdBasis).vectors));
  return next;
}

template <typename Self, typename Visitor>
void RunningMoments::VisitFields(Self& self, Visitor& visit) {
  const auto each = [&visit](auto&... fields) { (visit(fields), ...); };
  each(self.epoch_, self.count_at_epoch_, self.added_since_epoch_, self.given_rank_);
  each(self.first_.design.kind, self.first_.design.shape.rows, self.first_.design.shape.cols);
  each(self.first_.count, self.first_.weight, self.first_.response_squares, self.first_.sum,
       self.first_.sparse_sum);
  each(self.basis_.left, self.basis_.right);
  auto& sums = self.projected_;
  each(sums.third_basis, sums.weight, sums.y2, sums.a, sums.aa, sums.y2_aa, sums.y3_z, sums.y3_zzz);
}

std::string RunningMoments::Serialize() const {
  CheckpointWriter writer;
  writer(kCheckpointVersion);
  VisitFields(*this, writer);
  return std::move(writer.bytes);
}

absl::StatusOr<RunningMoments> RunningMoments::Parse(absl::string_view bytes) {
  CheckpointReader reader{.rest = bytes};
  int64_t version = 0;
  reader(version);
  RunningMoments moments({.shape = {1, 1}});
  if (version == kCheckpointVersion) VisitFields(moments, reader);
  if (version != kCheckpointVersion || !reader.ok || !reader.rest.empty() ||
      !SizesAgree(moments.first_, moments.basis_, moments.projected_)) {
    return absl::DataLossError("the moments' checkpoint is damaged or of another version.");
  }
  return moments;
}

}  // namespace mixsense
