#include <algorithm>
#include <cmath>

#include "core/solver/problem/candidate.h"

namespace mixsense {
namespace {

// <center, M>, which the intercept takes up when the designs are centered.
double OffsetOf(const Coordinates& coordinates, const Component& component) {
  if (coordinates.center.size() == 0) return 0;
  return Times(coordinates.center, component.right).cwiseProduct(component.left).sum();
}

}  // namespace

Mixture ToMixture(const Problem& problem, const Candidate& candidate) {
  const Coordinates& coordinates = problem.coordinates();
  const double scale = coordinates.frame.scale;
  Mixture mixture;
  mixture.shape = problem.samples().shape();
  mixture.family = candidate.noise->family();
  const Gate gate = NoiseModelOf(problem, candidate).gate;
  for (const Part& part : candidate.parts) {
    Component& component = mixture.components.emplace_back();
    component.id = static_cast<int64_t>(mixture.components.size());
    component.SetMatrix(scale * coordinates.rows.Outward(part.matrix.ScaledLeft()),
                        coordinates.cols.Outward(part.matrix.right));
    component.intercept =
        coordinates.frame.center + scale * part.intercept - OffsetOf(coordinates, component);
    component.weight = part.weight;
    candidate.noise->Export(part.spread, coordinates.frame, component, mixture);
    if (gate.slopes.rows() == 0) continue;
    const Vector slopes = gate.slopes.col(component.id - 1).cwiseQuotient(coordinates.gate_scales);
    component.gate.assign(slopes.begin(), slopes.end());
    component.gate_intercept =
        gate.intercepts[component.id - 1] - slopes.dot(coordinates.gate_centers);
  }
  if (candidate.outliers.weight > 0) {
    mixture.outliers = {candidate.outliers.weight,
                        coordinates.frame.center + scale * candidate.outliers.center,
                        scale * candidate.outliers.scale};
  }
  return mixture;
}

Candidate FromMixture(const Problem& problem, const Mixture& mixture) {
  const Coordinates& coordinates = problem.coordinates();
  const double scale = coordinates.frame.scale;
  Candidate candidate{&NoiseOf(mixture.family)};
  for (const Component& component : mixture.components) {
    Part& part = candidate.parts.emplace_back();
    part.matrix = SvdOfProduct(coordinates.rows.Inward(component.left) / scale,
                               coordinates.cols.Inward(component.right));
    if (coordinates.intercept) {
      part.intercept =
          (component.intercept + OffsetOf(coordinates, component) - coordinates.frame.center) /
          scale;
    }
    part.weight = std::max(component.weight, 1e-6);
    if (const Vector slopes = Vector::Map(component.gate.data(), std::ssize(component.gate));
        slopes.size() > 0) {
      part.gate = slopes.cwiseProduct(coordinates.gate_scales);
      part.gate_intercept = component.gate_intercept + slopes.dot(coordinates.gate_centers);
    }
    part.spread = candidate.noise->Import(mixture, component, coordinates.frame)
                      .value_or(candidate.noise->First(0.25));
  }
  if (mixture.outliers.weight > 0) {
    candidate.outliers.scale = std::max(mixture.outliers.scale / scale, 1.0);
  }
  SetOutlierWeight(mixture.outliers.weight, candidate);
  return candidate;
}

}  // namespace mixsense
