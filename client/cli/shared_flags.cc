#include "client/cli/shared_flags.h"

#include <grpc/support/log.h>

#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/time/time.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/estimates.h"

namespace mixsense {
namespace {

absl::StatusOr<DecimalMark> ParseDecimalMark(const std::string& text) {
  if (text == "point" || text == ".") return DecimalMark::kPoint;
  if (text == "comma" || text == ",") return DecimalMark::kComma;
  return absl::InvalidArgumentError(InQuotes(text) + " is not a decimal mark. Use point or comma.");
}

absl::StatusOr<bool> ParseOnOff(const std::string& text) {
  if (text == "on" || text == "off") return text == "on";
  return absl::InvalidArgumentError(InQuotes(text) + " is neither on nor off.");
}

absl::StatusOr<absl::Duration> ParseTimeSpan(const std::string& text) {
  absl::Duration span;
  if (absl::ParseDuration(text, &span) && span >= absl::ZeroDuration()) return span;
  return absl::InvalidArgumentError(InQuotes(text) + " is not a time such as 90s, 15m or 24h.");
}

// The server's own token file may be given, which can hold comments and several tokens.
std::string FirstToken(absl::string_view text) {
  for (absl::string_view line : absl::StrSplit(text, '\n', absl::SkipWhitespace())) {
    line = absl::StripAsciiWhitespace(line);
    if (line.front() != '#') return std::string(line);
  }
  return "";
}

}  // namespace

void AddFamilyFlag(Flags& flags, v1::ModelOptions& options) {
  flags.Call("--family", "FAMILY",
             "How y is distributed: gaussian, student, flexible, binomial, betabinomial, poisson "
             "or negbin. Default: auto, which is gaussian or student",
             ParseFamilyOption,
             [&](std::optional<Family> family) { options.set_family(ToProto(family)); });
}

void AddModelFlags(Flags& flags, v1::ModelOptions& options) {
  flags.group = "Model";
  flags.Call("--components", "K", "The number of components. Default: chosen from the data",
             ParseCount, [&](int count) { options.set_components(count); });
  flags.Call("--rank", "R[,R...]", "One rank for all components, or one each. Default: chosen",
             ParseCounts, [&](const std::vector<int>& ranks) {
               options.mutable_rank()->Assign(ranks.begin(), ranks.end());
             });
  flags.Call("--method", "auto|paper", "Default: auto", ParseMethod,
             [&](Method method) { options.set_method(ToProto(method)); });
  AddFamilyFlag(flags, options);
  flags.Switch("--no-intercept", "Fit no intercepts", [&] { options.set_intercept(false); });
  flags.Call("--outliers", "auto|on|off",
             "Whether outliers get a class of their own. Default: auto", ParseOutlierMode,
             [&](OutlierMode mode) { options.set_outliers(ToProto(mode)); });
  flags.Call("--ridge", "PENALTY", "The penalty on |M|^2. Default: none unless samples are scarce",
             ParseAmount, [&](double ridge) { options.set_ridge(ridge); });
  flags.Call("--seed", "S", "Seeds the random starts. Default: 0", ParseSeed,
             [&](uint64_t seed) { options.set_seed(seed); });
  flags.Call("--threads", "N", "The most threads to use. Default: one for each core", ParseCount,
             [&](int threads) { options.set_threads(threads); });
  flags.Call("--max-iterations", "N", "The most steps of the last refinement", ParseCount,
             [&](int steps) { options.set_max_iterations(steps); });
  flags.Call("--joint-rank", "R", "Paper's method: the rank of the components' weighted sum",
             ParseCount, [&](int rank) { options.set_joint_rank(rank); });
  flags.Call("--component-weights", "W,W,...", "Paper's method: the weights. Default: estimated",
             ParseAmounts, [&](const std::vector<double>& weights) {
               options.mutable_component_weights()->Assign(weights.begin(), weights.end());
             });
  flags.Switch("--split-samples", "Paper's method: find the start from samples of its own",
               [&] { options.set_split_samples(true); });
}

void AddColumnFlags(Flags& flags, InputOptions& options) {
  flags.Text("--trials", "COLUMN", "y counts successes out of so many. Default: 1", options.trials);
  flags.Text("--offset", "COLUMN", "Added to the linear predictor. Default: none", options.offset);
  flags.Text("--counts", "COLUMN", "A row stands for so many samples. Default: 1", options.counts);
  flags.Value("--gate", "A,B,...", "The components' weights depend on these. Default: none",
              ParseNames, options.gate);
  flags.Text("--row", "COLUMN", "With --col: y is the entry in the row of this name", options.row);
  flags.Text("--col", "COLUMN", "The name of that entry's column", options.col);
}

void AddTableFlags(Flags& flags, InputOptions& options) {
  options.narrow = true;  // It changes no result, so it needs no flag.
  flags.group = "Table";
  flags.Text("--response", "COLUMN", "Holds y: numbers, or two levels. Default: y",
             options.response);
  flags.Value("--features", "A,B,...", "Text becomes a factor. Default: the other numeric columns",
              ParseNames, options.features);
  flags.Value("--factors", "A,B,...", "Columns whose numbers stand for categories", ParseNames,
              options.factors);
  flags.Text("--weights", "COLUMN", "The samples' weights. Default: none", options.weights);
  flags.Text("--group", "COLUMN", "Rows that agree in it share a component. Default: none",
             options.group);
  AddColumnFlags(flags, options);
  flags.Switch("--matrix", "INPUT is the matrix itself, with empty cells or NaN as holes",
               options.matrix);
  flags.Value("--shape", "N1xN2", "Default: from row and col, or names like a_3_7, else p x 1",
              ParseShape, options.shape);
  flags.Value("--decimal-mark", "point|comma", "Default: what the table's numbers show",
              ParseDecimalMark, options.decimal_mark);
}

void AddPolicyFlags(Flags& flags, v1::Dataset& dataset, std::vector<std::string>& fields) {
  flags.Call("--window", "N", "Keep only the last N samples; 0 keeps all", ParseLongCount,
             [&](int64_t count) {
               dataset.set_window(count);
               fields.emplace_back("window");
             });
  flags.Call("--window-age", "TIME", "Keep only the samples of the last 15m, say; 0 keeps all",
             ParseTimeSpan, [&](absl::Duration age) {
               const timespec span = absl::ToTimespec(age);
               dataset.mutable_window_age()->set_seconds(span.tv_sec);
               dataset.mutable_window_age()->set_nanos(span.tv_nsec);
               fields.emplace_back("window_age");
             });
  flags.Call("--refresh", "on|off", "Whether the server keeps the estimate current. Default: on",
             ParseOnOff, [&](bool on) {
               dataset.set_refresh(on);
               fields.emplace_back("refresh");
             });
}

void ServerFlags::Declare(Flags& flags) {
  flags.group = "Server";
  flags.Text("--server", "HOST:PORT", "Default: " + options_.server, options_.server)
      .FromEnvironment("MIXSENSE_SERVER");
  flags.Switch("--tls", "Use TLS, trusting the system's authorities", options_.tls);
  flags.Text("--tls-ca", "FILE", "Use TLS, trusting these authorities", options_.tls_ca)
      .FromEnvironment("MIXSENSE_TLS_CA");
  flags.Text("--tls-cert", "FILE", "This client's certificate, for mutual TLS", options_.tls_cert)
      .FromEnvironment("MIXSENSE_CLIENT_TLS_CERT");
  flags.Text("--tls-key", "FILE", "That certificate's key", options_.tls_key)
      .FromEnvironment("MIXSENSE_CLIENT_TLS_KEY");
  flags.Text("--token-file", "FILE", "Holds the bearer token. Or set MIXSENSE_TOKEN", token_file_)
      .FromEnvironment("MIXSENSE_TOKEN_FILE");
  flags.Switch("--insecure", "Send the token even without TLS", options_.insecure);
  flags.Value("--retry-timeout", "TIME", "How long to wait out overload or a restart. Default: 1m",
              ParseTimeSpan, options_.retry_timeout);
}

absl::StatusOr<Client> ServerFlags::Connect() const {
  // gRPC logs what the returned status says as well, and at much greater length.
  if (std::getenv("GRPC_VERBOSITY") == nullptr) gpr_set_log_function([](gpr_log_func_args*) {});
  ClientOptions options = options_;
  if (!token_file_.empty()) {
    const absl::StatusOr<Bytes> file = ReadFile(token_file_);
    RETURN_IF_ERROR(At(token_file_, file.status()));
    options.token = FirstToken({file->view.data(), file->view.size()});
  } else if (const char* token = std::getenv("MIXSENSE_TOKEN")) {
    options.token = token;
  }
  absl::StripAsciiWhitespace(&options.token);
  options.cancelled = &Interrupted();
  options.on_retry = [](const absl::Status& cause) {
    Remark(absl::StrCat("Waiting for the server: ", cause.message()));
  };
  return Client::Connect(std::move(options));
}

}  // namespace mixsense
