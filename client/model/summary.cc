#include "client/model/summary.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/json.h"
#include "proto/noise_words.h"

namespace mixsense {
namespace {

using Rows = std::vector<std::vector<std::string>>;

// What still reads as a summary; the JSON has the rest.
constexpr int64_t kListedCoefficients = 40;
constexpr int kListedSingularValues = 6;

std::string Figure(double value) { return absl::StrFormat("%.4g", value); }
std::string FigureOrDash(bool known, double value) { return known ? Figure(value) : "-"; }

std::string StatusWord(const v1::Estimate& estimate) {
  return Word(*v1::EstimateStatus_descriptor(), estimate.status());
}

std::string FamilyText(const v1::Estimate& estimate) {
  std::string name = Word(*v1::Family_descriptor(), estimate.family());
  switch (estimate.family()) {
    case v1::FAMILY_STUDENT:
      return absl::StrFormat("student with %.3g degrees of freedom", estimate.degrees_of_freedom());
    case v1::FAMILY_BINOMIAL:
    case v1::FAMILY_BETABINOMIAL:
      return name + ", on the logit scale";
    case v1::FAMILY_POISSON:
    case v1::FAMILY_NEGBIN:
      return name + ", on the log scale";
    case v1::FAMILY_UNSPECIFIED:
      return "gaussian";
    default:
      return name;
  }
}

std::string Headline(const v1::Estimate& estimate) {
  std::string text = absl::StrCat(
      StatusWord(estimate), ": ", Counted(estimate.components_size(), "component"), " of shape ",
      ToString(FromProto(estimate.shape())), " from ", Counted(estimate.samples_used(), "sample"),
      " (method ", Word(*v1::Method_descriptor(), estimate.method()), ", family ",
      FamilyText(estimate), ")\n");
  if (estimate.has_create_time()) {
    absl::StrAppend(&text, "Version ", estimate.version(), " of ", TimeText(estimate.create_time()),
                    ", ", Counted(estimate.samples_behind(), "sample"), " behind\n");
  }
  std::vector<std::string> figures;
  if (estimate.has_log_likelihood()) {
    figures.push_back(absl::StrFormat("Log-likelihood %.4f", estimate.log_likelihood()));
  }
  if (estimate.has_log_evidence()) {
    figures.push_back(absl::StrFormat("Log-evidence %.2f", estimate.log_evidence()));
  }
  if (estimate.has_bic()) figures.push_back(absl::StrFormat("BIC %.2f", estimate.bic()));
  if (estimate.ridge() > 0) figures.push_back("Ridge " + Figure(estimate.ridge()));
  if (estimate.outlier_fraction() > 0) {
    figures.push_back(absl::StrFormat("Outliers %.3g%%", 100 * estimate.outlier_fraction()));
  }
  if (!figures.empty()) absl::StrAppend(&text, absl::StrJoin(figures, "   "), "\n");
  if (estimate.has_forecast()) {
    const v1::Forecast& forecast = estimate.forecast();
    absl::StrAppendFormat(
        &text, "The previous version on %s that came after it: residual %.4g, %.3g%% unexplained\n",
        Counted(forecast.sample_count(), "sample"), forecast.residual_rms(),
        100 * forecast.unexplained_fraction());
  }
  return text;
}

std::string ComponentTable(const v1::Estimate& estimate) {
  const bool is_vector = FromProto(estimate.shape()).is_vector();
  const bool dispersed = !estimate.components().empty() && estimate.components(0).has_dispersion();
  Rows rows = {{"id", "weight", "rank", "intercept", dispersed ? "dispersion" : "noise_sd",
                "relative_error"}};
  if (!is_vector) rows[0].emplace_back("spectrum");
  for (const v1::Component& component : estimate.components()) {
    rows.push_back({absl::StrCat(component.id()), absl::StrFormat("%.4f", component.weight()),
                    absl::StrCat(component.rank()), Figure(component.intercept()),
                    dispersed ? FigureOrDash(component.has_dispersion(), component.dispersion())
                              : FigureOrDash(component.has_noise_sd(), component.noise_sd()),
                    FigureOrDash(component.has_relative_error(), component.relative_error())});
    if (is_vector) continue;
    std::string& spectrum = rows.back().emplace_back();
    for (int i = 0; i < std::min(component.spectrum_size(), kListedSingularValues); ++i) {
      absl::StrAppend(&spectrum, Figure(component.spectrum(i)), " ");
    }
    if (component.spectrum_size() > kListedSingularValues) spectrum += "...";
  }
  return Tabulate(rows);
}

std::string NoiseLines(const Mixture& mixture, const v1::Dataset& dataset) {
  const std::vector<std::string> shapes = DescribeNoiseShapes(mixture, dataset);
  std::string lines;
  for (size_t k = 0; k < shapes.size(); ++k) {
    if (!shapes[k].empty())
      absl::StrAppend(&lines, "Noise of id ", mixture.components[k].id, ": ", shapes[k], "\n");
  }
  return lines;
}

std::string CoefficientTable(const Mixture& mixture, const v1::Dataset& dataset) {
  const int64_t listed = std::min(mixture.shape.size(), kListedCoefficients);
  Rows rows = {{"coefficient (standard error)"}, {"intercept"}};
  for (int i = 0; i < listed; ++i) {
    rows.push_back(
        {i < dataset.feature_names_size() ? dataset.feature_names(i) : absl::StrCat("A[", i, "]")});
  }
  const auto cell = [](double value, std::optional<double> error) {
    return absl::StrFormat("% .6g%s", value, error ? absl::StrFormat(" (%.3g)", *error) : "");
  };
  for (const Component& component : mixture.components) {
    const Eigen::MatrixXd coefficients = component.Dense();
    const std::vector<double>& errors = component.standard_errors;
    rows[0].push_back(absl::StrCat(" id ", component.id));
    rows[1].push_back(cell(component.intercept, component.intercept_standard_error));
    for (int i = 0; i < listed; ++i) {
      rows[i + 2].push_back(
          cell(coefficients(i), errors.empty() ? std::nullopt : std::optional(errors[i])));
    }
  }
  if (listed == mixture.shape.size()) return Tabulate(rows);
  return absl::StrCat(Tabulate(rows), "and ", mixture.shape.size() - listed, " more: see --json\n");
}

std::string GateTable(const Mixture& mixture, const v1::Dataset& dataset) {
  Rows rows = {{"gate (log of the weight)"}, {"intercept"}};
  for (int i = 0; i < std::ssize(mixture.components[0].gate); ++i) {
    rows.push_back(
        {i < dataset.gate_names_size() ? dataset.gate_names(i) : absl::StrCat("gates[", i, "]")});
  }
  for (const Component& component : mixture.components) {
    rows[0].push_back(absl::StrCat(" id ", component.id));
    rows[1].push_back(absl::StrFormat("% .6g", component.gate_intercept));
    for (size_t i = 0; i < std::min(component.gate.size(), rows.size() - 2); ++i) {
      rows[i + 2].push_back(absl::StrFormat("% .6g", component.gate[i]));
    }
  }
  return Tabulate(rows);
}

std::string SelectionTable(const v1::Estimate& estimate) {
  Rows rows = {
      {"components", "ranks", "log_likelihood", "bic", "log_evidence", "noise", "sample_count"}};
  for (const v1::SelectionRow& row : estimate.selection()) {
    rows.push_back({absl::StrCat(row.components()), absl::StrJoin(row.ranks(), ","),
                    absl::StrFormat("%.2f", row.log_likelihood()),
                    absl::StrFormat("%.2f", row.bic()),
                    row.log_evidence() == 0 ? "-" : absl::StrFormat("%.2f", row.log_evidence()),
                    row.noise().empty() ? "-" : row.noise(), absl::StrCat(row.sample_count()),
                    row.components() == estimate.components_size() ? "<- chosen" : ""});
  }
  return Tabulate(rows);
}

}  // namespace

absl::StatusOr<std::string> Summary(const Model& model) {
  ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
  std::vector<std::string> parts = {Headline(model.estimate), ComponentTable(model.estimate)};
  if (std::string lines = NoiseLines(mixture, model.dataset); !lines.empty())
    parts.push_back(std::move(lines));
  if (mixture.shape.is_vector()) parts.push_back(CoefficientTable(mixture, model.dataset));
  if (mixture.components.size() > 1 && !mixture.components[0].gate.empty()) {
    parts.push_back(GateTable(mixture, model.dataset));
  }
  if (!model.estimate.selection().empty()) parts.push_back(SelectionTable(model.estimate));
  return absl::StrJoin(parts, "\n");
}

std::string VersionLine(const v1::Estimate& estimate) {
  std::string line = absl::StrFormat("version %-4d %s  %-11s  %s", estimate.version(),
                                     TimeText(estimate.create_time()), StatusWord(estimate),
                                     Counted(estimate.samples_used(), "sample"));
  for (const v1::Component& component : estimate.components()) {
    absl::StrAppendFormat(&line, "  [id %d: weight %.3f, rank %d", component.id(),
                          component.weight(), component.rank());
    if (component.has_relative_error()) {
      absl::StrAppendFormat(&line, ", error %.2g", component.relative_error());
    }
    line += "]";
  }
  if (!estimate.retired_ids().empty()) {
    absl::StrAppend(&line, "  retired: ", absl::StrJoin(estimate.retired_ids(), ", "));
  }
  return line + "\n";
}

}  // namespace mixsense
