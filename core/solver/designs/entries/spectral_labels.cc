// Vectors of independent subspaces have orthogonal rows in the matrix of their joint singular
// vectors (Costeira and Kanade 1998). So the cosines of those rows make a graph that falls apart
// into the subspaces, and its leading eigenvectors show the pieces.
#include <algorithm>
#include <cmath>

#include "core/algebra/decompositions.h"
#include "core/samples/threads.h"
#include "core/solver/designs/entries/subspace.h"

namespace mixsense {
namespace {

constexpr int kMostWidths = 16;

struct Embedding {
  Matrix points;
  // What the cut severs, over the gap to the next eigenvalue. The lowest is the cleanest.
  double blur = HUGE_VAL;
};

Embedding Embed(const Matrix& basis, int count) {
  Matrix unit = basis;
  for (Eigen::Index i = 0; i < unit.rows(); ++i) unit.row(i).normalize();
  // The eighth power leaves little but near neighbours, which subspaces that overlap seldom share.
  Matrix graph = TimesTranspose(unit, unit).array().square().square().square();
  graph.diagonal().setZero();
  const Vector scales = (graph.colwise().sum().array() + 1e-300).rsqrt();
  graph = scales.asDiagonal() * graph * scales.asDiagonal();
  const EigenPairs pairs = LeadingEigen(graph, count + 1);
  return {pairs.vectors.leftCols(count),
          (count - pairs.values.head(count).sum()) /
              std::max(pairs.values[count - 1] - pairs.values[count], 1e-300)};
}

// The points of a clean cut lie along orthogonal directions. The longest point gives one, the
// longest beside it the next, and so on, as in a pivoted QR decomposition.
std::vector<int> NearestDirections(const Matrix& points) {
  Matrix rest = points;
  Matrix chosen(points.cols(), points.cols());
  for (Eigen::Index k = 0; k < points.cols(); ++k) {
    Eigen::Index longest = 0;
    rest.rowwise().squaredNorm().maxCoeff(&longest);
    chosen.row(k) = points.row(longest);
    const Vector direction = rest.row(longest).normalized();
    rest -= TimesTranspose(rest * direction, direction);
  }
  const Matrix turned =
      Times(points, RotationTowards(chosen, Matrix::Identity(points.cols(), points.cols())));
  std::vector<int> labels(points.rows());
  for (Eigen::Index i = 0; i < points.rows(); ++i) turned.row(i).cwiseAbs().maxCoeff(&labels[i]);
  return labels;
}

}  // namespace

std::vector<int> SpectralLabels(const Matrix& basis, int count) {
  const Eigen::Index narrowest = std::min<Eigen::Index>(count + 1, basis.cols());
  const Eigen::Index step = (basis.cols() - narrowest) / kMostWidths + 1;
  std::vector<Embedding> embeddings((basis.cols() - narrowest) / step + 1);
  ParallelFor(std::ssize(embeddings), [&](int64_t i) {
    embeddings[i] = Embed(basis.leftCols(basis.cols() - i * step), count);
  });
  const Embedding& cleanest =
      *std::min_element(embeddings.begin(), embeddings.end(),
                        [](const Embedding& a, const Embedding& b) { return a.blur < b.blur; });
  return NearestDirections(cleanest.points);
}

}  // namespace mixsense
