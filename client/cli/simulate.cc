// mixsense simulate
#include <algorithm>
#include <cstdio>
#include <filesystem>

#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/shared_flags.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "client/formats/sample_folder.h"
#include "client/model/folder.h"
#include "core/model/noise/noise.h"
#include "core/simulate/planted.h"

namespace mixsense {
namespace {

// Drawn and written at a time. Writes this large also let the kernel cache the file in huge pages.
constexpr int64_t kSimulatedBytes = 32 << 20;

class SimulateCommand : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe(
        "simulate", "Draw samples from a planted mixture",
        {"mixsense simulate --shape 40x40 --components 3 --rank 2 --samples 7200 --out data"});
    flags.Value("--shape", "N1xN2", "The size of each matrix", ParseShape, options_.shape)
        .Required();
    flags.Value("--samples", "N", "How many samples", ParseLongCount, count_).Required();
    flags.Text("--out", "DIR", "Gets the samples, truth.npy and labels.npy", folder_).Required();
    flags.Value("--kind", "KIND", kKindHelp, ParseDesignKind, options_.kind);
    flags.Value("--group-size", "G",
                "So many samples in a row share a component. Default: no groups", ParseLongCount,
                group_size_);
    flags.Value("--components", "K", "Default: 3, or one for each listed rank", ParseCount,
                components_);
    flags.Value("--rank", "R[,R...]", "One for all components, or one each. Default: 2, if it fits",
                ParseCounts, ranks_);
    flags.Value("--component-weights", "W,W,...", "In any scale. Default: equal", ParseAmounts,
                options_.weights);
    flags.Value(
        "--family", "FAMILY",
        "gaussian (the default), student, flexible, binomial, betabinomial, poisson or negbin",
        ParseFamily, options_.family);
    flags.Value("--noise", "SD", "The noise's standard deviation, or student's scale. Default: 0",
                ParseAmount, options_.noise_sd);
    flags.Value("--dispersion", "D",
                "Lower makes counts vary more. Default: 2 for negbin, 5 for betabinomial",
                ParseAmount, options_.dispersion);
    flags.Value("--trials", "N",
                "Binomial and betabinomial: y counts successes out of so many. Default: 1",
                ParseLongCount, trials_);
    flags.Value("--seed", "S", "Default: 0", ParseSeed, options_.seed);
  }

  absl::StatusOr<ExitStatus> Run() override {
    if (count_ == 0) return absl::InvalidArgumentError("--samples: give at least 1.");
    if (trials_ == 0 || (trials_ > 1 && !NoiseOf(options_.family).takes_trials())) {
      return absl::InvalidArgumentError(
          "--trials: give at least 1, and --family binomial or betabinomial.");
    }
    if (options_.shape.is_vector()) options_.rank = {1};
    if (!ranks_.empty()) options_.rank = ranks_;
    const int listed = std::max(ranks_.size(), options_.weights.size());
    options_.components = components_.value_or(listed > 1 ? listed : options_.components);
    RETURN_IF_ERROR(CreateFolder(folder_));
    RETURN_IF_ERROR(CheckSpace());
    ASSIGN_OR_RETURN(const Mixture truth, PlantMixture(options_));
    RETURN_IF_ERROR(WriteSamples(truth));
    RETURN_IF_ERROR(WriteTruth(truth));
    Print(absl::StrFormat("Wrote %s of shape %s from %s to %s.\n", Counted(count_, "sample"),
                          ToString(truth.shape), Counted(options_.components, "component"),
                          folder_));
    return ExitStatus::kDone;
  }

 private:
  // Of the design, y, the label, the group and the trials.
  int64_t BytesEach() const {
    int64_t bytes = 16 + (group_size_ > 0 ? 8 : 0) + (trials_ > 1 ? 8 : 0);
    for (const DesignArray& array : ArraysOf({options_.kind, options_.shape})) {
      bytes += array.length * (array.is_index ? 8 : 4);
    }
    return bytes;
  }

  absl::Status CheckSpace() const {
    const bool whole = AreWrittenWhole(options_.components, options_.shape);
    const double needed = static_cast<double>(BytesEach()) * count_ +
                          (whole ? 8.0 * options_.shape.size() * options_.components : 0);
    std::error_code ignored;
    const double free = std::filesystem::space(folder_, ignored).available;
    if (needed <= free) return absl::OkStatus();
    return absl::InvalidArgumentError(absl::StrFormat(
        "%s: the samples need %.3g GB, but only %.3g GB are free. Ask for fewer or smaller ones.",
        folder_, needed / 1e9, free / 1e9));
  }

  absl::Status WriteTruth(const Mixture& truth) const {
    for (const char* file : {"/truth.npy", "/truth_left.npy", "/truth_right.npy"}) {
      std::remove((folder_ + file).c_str());
    }
    if (AreWrittenWhole(options_.components, truth.shape)) {
      return WriteMatrices(folder_ + "/truth.npy", truth);
    }
    ShowNotes(
        {"truth.npy would exceed 8 GiB, so its factors were written in its place. Matrix k is "
         "truth_left[k] @ truth_right[k].T."});
    return WriteFactors(folder_ + "/truth_", truth);
  }

  absl::Status WriteSamples(const Mixture& truth) const {
    SampleFolderWriter samples(folder_);
    ASSIGN_OR_RETURN(auto labels, NpyWriter<int64_t>::Create(folder_ + "/labels.npy", {}));
    const int64_t step = std::max<int64_t>(kSimulatedBytes / BytesEach(), 1);
    CatchInterrupts();
    for (int64_t begin = 0; begin < count_; begin += step) {
      if (Interrupted()) return absl::CancelledError("interrupted; nothing was written.");
      ShowSampleProgress("Drawing", begin, count_);
      const LabelledSamples drawn =
          DrawSamples(truth, begin, std::min(step, count_ - begin), options_.seed,
                      {options_.kind, group_size_, trials_});
      RETURN_IF_ERROR(samples.Append(drawn.samples));
      RETURN_IF_ERROR(labels.Append(drawn.labels.data(), std::ssize(drawn.labels)));
    }
    RETURN_IF_ERROR(samples.Commit());
    return labels.Commit();
  }

  PlantedOptions options_;
  std::optional<int> components_;
  std::vector<int> ranks_;
  int64_t count_ = 0;
  int64_t group_size_ = 0;
  int64_t trials_ = 1;
  std::string folder_;
};

}  // namespace

std::unique_ptr<Command> MakeSimulate() { return std::make_unique<SimulateCommand>(); }

}  // namespace mixsense
