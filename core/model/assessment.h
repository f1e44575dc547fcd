// A mixture held against samples with responses, in the user's units.
#ifndef CORE_MODEL_ASSESSMENT_H_
#define CORE_MODEL_ASSESSMENT_H_

#include "absl/status/statusor.h"
#include "core/model/mixture.h"
#include "core/model/posterior.h"
#include "core/samples/outer_kind.h"

namespace mixsense {

struct Assessment {
  Observed observed;
  NoiseModel noise;
  Matrix residuals;  // N x K, on the scale of the linear predictor.
};

// Fails as Classify does.
absl::StatusOr<Assessment> Assess(const Mixture& mixture, const Samples& samples);

// N x K: intercept_k + <A_i, M_k>. An entry in a row that the mixture had no sample of gets the
// mean of the other rows, and likewise for columns. InvalidArgument for designs of another shape.
absl::StatusOr<Matrix> LinearPredictors(const Mixture& mixture, const Samples& samples);

// The mixture's gate. InvalidArgument if the samples lack its gates.
absl::StatusOr<Gate> GateOf(const Mixture& mixture, const Samples& samples);

// For each of `length` rows or columns, 1 if the mixture had samples of it, else 0.
Vector SeenLines(const Mixture& mixture, Side side, int64_t length);

// `values`, with a row for each of `seen`: where that is 0, the mean of the other rows.
Matrix FillUnseen(const Matrix& values, const Vector& seen);

}  // namespace mixsense

#endif  // CORE_MODEL_ASSESSMENT_H_
