// Sorts vectors by the subspace that they lie in, without knowing the subspaces.
//
// Vectors of independent subspaces have orthogonal rows in the matrix of their joint singular
// vectors (Costeira and Kanade 1998). So the cosines of those rows make a graph that falls apart
// into the subspaces, and its leading eigenvectors show the pieces.
#ifndef CORE_SOLVER_ENTRIES_SPECTRAL_LABELS_H_
#define CORE_SOLVER_ENTRIES_SPECTRAL_LABELS_H_

#include <vector>

#include "core/algebra/matrix.h"

namespace mixsense {

// `basis` has a row for each vector, and orthonormal columns of falling importance. As many of them
// are used as give the cleanest cut. Returns labels below `count`, which must be less than the
// number of rows.
std::vector<int> SpectralLabels(const Matrix& basis, int count);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_SPECTRAL_LABELS_H_
