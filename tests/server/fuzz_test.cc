// Seeded mutation of segments and batches. It is most telling under AddressSanitizer;
// MIXSENSE_FUZZ_ROUNDS makes it longer.
#include <gtest/gtest.h>

#include <cstdlib>
#include <cstring>
#include <limits>
#include <random>
#include <string>
#include <vector>

#include "core/samples/design_arrays.h"
#include "core/samples/passes.h"
#include "core/samples/validation.h"
#include "core/simulate/planted.h"
#include "proto/arrays.h"
#include "proto/batches.h"
#include "server/store/segment.h"

namespace mixsense {
namespace {

constexpr Design kFuzzedDesign{.shape = {3, 2}};

int FuzzRounds() {
  const char* const rounds = std::getenv("MIXSENSE_FUZZ_ROUNDS");
  return rounds == nullptr ? 20'000 : std::atoi(rounds);
}

int64_t Awkward(std::mt19937_64& random) {
  const int64_t power = int64_t{1} << random() % 63;
  const std::array<int64_t, 6> values = {static_cast<int64_t>(random() % 9),
                                         power,
                                         -power,
                                         power - 1,
                                         std::numeric_limits<int64_t>::max(),
                                         static_cast<int64_t>(random())};
  return values[random() % values.size()];
}

void Mutate(std::mt19937_64& random, std::string& bytes) {
  if (bytes.size() < 16) return;
  const size_t at = random() % (bytes.size() - 8);
  const int64_t value = Awkward(random);
  switch (random() % 6) {
    case 0:
      bytes.resize(at);
      break;
    case 1:
      bytes.insert(at, bytes.substr(random() % bytes.size(), random() % 200));
      break;
    case 2:
      bytes[at] = static_cast<char>(value);
      break;
    default:
      std::memcpy(&bytes[at / 8 * 8], &value, sizeof(value));
  }
}

Samples DrawSome(std::mt19937_64& random, DesignKind kind = kFuzzedDesign.kind) {
  static const Mixture truth =
      PlantMixture({.shape = kFuzzedDesign.shape, .components = 1, .rank = {1}}).value();
  const Sampling sampling{kind, static_cast<int64_t>(random() % 3)};
  return DrawSamples(truth, 0, 1 + random() % 6, random(), sampling).samples;
}

TEST(Fuzz, ASegmentYieldsOnlyRecordsThatLieWithinIt) {
  std::mt19937_64 random(1);
  const int64_t width = kFuzzedDesign.width();
  int damaged = 0;
  for (int round = 0; round < FuzzRounds(); ++round) {
    const SegmentHeader expected = SegmentHeader::For(1, kFuzzedDesign, 0);
    std::string records;
    std::vector<size_t> headers = {0};
    for (int64_t first = 0; first < 8;) {
      const Samples samples = DrawSome(random);
      RecordHeader record = RecordHeader::For(samples.blocks()[0], width, "id");
      record.first_sample = std::exchange(first, first + samples.count());
      headers.push_back(sizeof(SegmentHeader) + records.size());
      for (const absl::string_view piece : record.Encode(samples.blocks()[0], width)) {
        records.append(piece.begin(), piece.end());
      }
    }
    SegmentHeader header = expected;
    header.synced_bytes += random() % 2 * records.size();
    std::string bytes = std::string(header.Encode()) + records;
    for (int count = 1 + random() % 3; count > 0; --count) Mutate(random, bytes);
    // With right checksums, the wrong fields get past the first line of defence.
    for (const size_t at : headers) {
      if (at + 64 > bytes.size() || random() % 4 == 0) continue;
      const uint64_t checksum = Checksum(absl::string_view(bytes).substr(at, 56));
      std::memcpy(&bytes[at + 56], &checksum, sizeof(checksum));
    }
    const std::vector<char> exact(bytes.begin(), bytes.end());
    absl::string_view rest(exact.data(), exact.size());

    const SegmentScan scan = ScanSegment(rest, "path", expected, width);
    ASSERT_LE(scan.sound_bytes, rest.size());
    damaged += scan.damage.ok() ? 0 : 1;
    if (!scan.records.empty()) rest.remove_prefix(sizeof(SegmentHeader));
    for (const RecordHeader& record : scan.records) {
      if (const auto block = ParseRecord(rest, width, record.first_sample); block.ok()) {
        ASSERT_TRUE(ValidateSamples(Samples(kFuzzedDesign, {*block}, nullptr)).ok()) << round;
      }
      ASSERT_LE(record.RecordBytes(width), rest.size());
      rest.remove_prefix(record.RecordBytes(width));
    }
  }
  EXPECT_GT(damaged, FuzzRounds() / 10);
}

TEST(Fuzz, ABatchIsRefusedOrSafeToSum) {
  std::mt19937_64 random(2);
  int accepted = 0;
  for (int round = 0; round < FuzzRounds(); ++round) {
    v1::Batch batch;
    const Design design{kDesignKinds[random() % kDesignKinds.size()], kFuzzedDesign.shape};
    ToProto(DrawSome(random, design.kind), &batch);
    if (random() % 2 == 0) *batch.mutable_weights() = batch.responses();
    std::vector<const google::protobuf::FieldDescriptor*> fields;
    v1::Batch::GetReflection()->ListFields(batch, &fields);
    auto& array = static_cast<v1::Array&>(
        *v1::Batch::GetReflection()->MutableMessage(&batch, fields[random() % fields.size()]));
    switch (random() % 5) {
      case 0:
        array.set_shape(random() % array.shape_size(), Awkward(random));
        break;
      case 1:
        random() % 2 == 0 ? array.add_shape(Awkward(random)) : array.mutable_shape()->RemoveLast();
        break;
      case 2:
        array.set_type(static_cast<v1::ScalarType>(random() % 8));
        break;
      case 3:
        Mutate(random, *array.mutable_data());
        break;
      default:
        std::string wire = batch.SerializeAsString();
        Mutate(random, wire);
        if (!batch.ParseFromString(wire)) continue;
    }
    const absl::StatusOr<Samples> samples = ViewBatch(batch, design);
    const absl::Status status = samples.ok() ? ValidateSamples(*samples) : samples.status();
    ASSERT_TRUE(status.ok() || absl::IsInvalidArgument(status)) << status;
    if (!status.ok() || !batch.has_responses()) continue;
    ++accepted;
    const Vector cubes = Responses(*samples).array().cube() * Weights(*samples).array();
    ASSERT_TRUE(Combine(*samples, cubes, Precision::kDouble).allFinite()) << round;
  }
  EXPECT_GT(accepted, FuzzRounds() / 50);
}

}  // namespace
}  // namespace mixsense
