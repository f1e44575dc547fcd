#include "client/cpp/batching.h"

#include <algorithm>
#include <utility>

#include "core/samples/outer_kind.h"
#include "core/samples/validation.h"
#include "proto/batches.h"

namespace mixsense {
namespace {

// Large enough to spread the cost of a message, small enough to stay in the server's cache between
// the socket and the disk.
constexpr int64_t kBatchBytes = 2 << 20;

int64_t SamplesPerBatch(const Samples& samples, ScalarType type) {
  const int64_t bytes_each =
      samples.design().width() * SizeOf(type) + (2 + samples.gate_count()) * sizeof(double);
  return std::max<int64_t>(kBatchBytes / bytes_each, 1);
}

// Each sample's group and position, sorted.
std::vector<std::pair<int64_t, int64_t>> ByGroup(const Samples& samples) {
  std::vector<std::pair<int64_t, int64_t>> members;
  members.reserve(samples.count());
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) members.emplace_back(block.group(i), members.size());
  }
  if (samples.has_groups()) std::sort(members.begin(), members.end());
  return members;
}

}  // namespace

absl::Status CheckSendable(const Samples& samples, const EntryNames& names) {
  const bool named = !names.rows.empty() || !names.cols.empty();
  if (samples.count() == 0 || (!named && !IsSparse(samples.design()))) return absl::OkStatus();
  if (!IsSparse(samples.design())) {
    return absl::InvalidArgumentError("only entries have names of rows and columns. Give none.");
  }
  return ValidateSamples(named ? samples.Reshaped({std::ssize(names.rows), std::ssize(names.cols)})
                               : samples);
}

void FillBatch(const Samples& samples, const EntryNames& names, v1::Batch* batch) {
  ToProto(samples, batch);
  if (!names.rows.empty()) NameEntries(names.rows, names.cols, batch);
}

bool MayNeedFloats(const absl::Status& refusal, const Samples& samples) {
  return (absl::IsInvalidArgument(refusal) || absl::IsAlreadyExists(refusal)) &&
         std::any_of(samples.blocks().begin(), samples.blocks().end(),
                     [](const SampleBlock& block) { return IsNarrow(block.type); });
}

void AppendRange(SampleRange range, std::vector<SampleRange>& ranges) {
  if (!ranges.empty() && ranges.back().end == range.begin) {
    ranges.back().end = range.end;
  } else {
    ranges.push_back(range);
  }
}

int64_t BatchSize(const Samples& samples, int64_t begin) {
  const ScalarType type = Widened(samples.BlockAt(begin, begin + 1).type);
  return samples.BlockAt(begin, begin + SamplesPerBatch(samples, type)).count;
}

std::vector<RequestPart> SplitByGroup(const Samples& samples, const Samples& known,
                                      GroupCuts cuts) {
  const int64_t most = SamplesPerBatch(samples, ScalarType::kFloat64);
  const auto known_members = ByGroup(known);
  std::vector<RequestPart> parts;
  int64_t previous = kNoGroup;
  for (const auto& [group, position] : ByGroup(samples)) {
    const bool goes_on = group != kNoGroup && group == previous;
    previous = group;
    // Within a group, a cut would send its known members again.
    const bool full =
        parts.empty() ||
        std::ssize(parts.back().samples) + (goes_on ? 0 : std::ssize(parts.back().known)) >= most;
    if (full && !(goes_on && cuts == GroupCuts::kForbidden)) parts.emplace_back();
    RequestPart& part = parts.back();
    if (group != kNoGroup && (!goes_on || part.samples.empty())) {
      for (auto member = std::lower_bound(known_members.begin(), known_members.end(),
                                          std::pair<int64_t, int64_t>(group, 0));
           member != known_members.end() && member->first == group; ++member) {
        part.known.push_back(member->second);
      }
    }
    part.samples.push_back(position);
  }
  for (RequestPart& part : parts) {
    std::sort(part.samples.begin(), part.samples.end());
    std::sort(part.known.begin(), part.known.end());
  }
  return parts;
}

}  // namespace mixsense
