// An estimate with the names of its columns.
#ifndef CLIENT_MODEL_MODEL_H_
#define CLIENT_MODEL_MODEL_H_

#include <string>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "core/model/mixture.h"
#include "mixsense/v1/dataset.pb.h"
#include "mixsense/v1/estimate.pb.h"

namespace mixsense {

struct Model {
  v1::Estimate estimate;  // With its factors.
  v1::Dataset dataset;    // For its design, and the names of its columns.
};

absl::StatusOr<Mixture> MixtureOf(const Model& model);

// What estimate.json holds.
absl::StatusOr<std::string> ModelJsonText(const Model& model);

// A dataset with the input's design and columns.
v1::Dataset DatasetFor(const Input& input);
// The other way: an input with the dataset's names, and no samples.
Input NamesIn(const v1::Dataset& dataset);

// Make `options` look for these columns, where no flag says otherwise. A model also gives its rows
// and columns their positions.
void ExpectDataset(const v1::Dataset& dataset, InputOptions& options);
void ExpectModel(const Model& model, InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_MODEL_MODEL_H_
