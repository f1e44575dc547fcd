// The shape of a component's noise, in words for people.
#ifndef PROTO_NOISE_WORDS_H_
#define PROTO_NOISE_WORDS_H_

#include <string>
#include <vector>

#include "core/model/mixture.h"
#include "mixsense/v1/dataset.pb.h"

namespace mixsense {

// For each component, such as "skewed right, wider as dose rises" or "near Gaussian". Empty for one
// without a noise_shape. The dataset gives the features' names.
std::vector<std::string> DescribeNoiseShapes(const Mixture& mixture, const v1::Dataset& dataset);

}  // namespace mixsense

#endif  // PROTO_NOISE_WORDS_H_
