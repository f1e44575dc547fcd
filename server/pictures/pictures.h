// The views of an estimate, for `mixsense fit --report` and the server's dashboard.
#ifndef SERVER_PICTURES_PICTURES_H_
#define SERVER_PICTURES_PICTURES_H_

#include <string>

#include "absl/status/statusor.h"
#include "core/samples/samples.h"
#include "mixsense/v1/dataset.pb.h"
#include "mixsense/v1/estimate.pb.h"

namespace mixsense {

// All that the views draw. The estimate needs its factors. Reads about a thousand of the samples,
// which may be none, and the result stays small however large the matrices are. If a team shares
// the samples, every member must call it.
absl::StatusOr<std::string> PictureJson(const v1::Estimate& estimate, const v1::Dataset& dataset,
                                        const Samples& samples);

// One HTML file that needs nothing else. `picture` comes from PictureJson.
std::string ReportPage(const std::string& title, const std::string& picture);

// A page that polls these paths, relative to its own:
//   v1/overview                 the datasets, each with the state of its estimate
//   v1/jobs                     JsonList of the newest jobs
//   v1/datasets/NAME/estimates  JsonList of the versions that are kept
//   v1/datasets/NAME/picture    PictureJson of the newest estimate
std::string DashboardPage();

}  // namespace mixsense

#endif  // SERVER_PICTURES_PICTURES_H_
