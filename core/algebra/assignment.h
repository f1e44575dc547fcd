#ifndef CORE_ALGEBRA_ASSIGNMENT_H_
#define CORE_ALGEBRA_ASSIGNMENT_H_

#include <vector>

#include "core/algebra/matrix.h"

namespace mixsense {

// For each row of `costs`, the column that the cheapest one-to-one pairing gives it, or -1 for the
// rows left over when there are fewer columns.
std::vector<int> CheapestAssignment(const Eigen::MatrixXd& costs);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_ASSIGNMENT_H_
