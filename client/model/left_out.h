// Finding a column that was left out of a fit, but explains some of it.
#ifndef CLIENT_MODEL_LEFT_OUT_H_
#define CLIENT_MODEL_LEFT_OUT_H_

#include <Eigen/Core>
#include <vector>

#include "client/formats/input.h"
#include "core/model/estimate.h"

namespace mixsense {

// A finding for each of the few columns that the components, or their residuals, follow most.
std::vector<Finding> FindFollowedColumns(const Input& input, const Mixture& mixture,
                                         const Eigen::MatrixXd& responsibilities);

}  // namespace mixsense

#endif  // CLIENT_MODEL_LEFT_OUT_H_
