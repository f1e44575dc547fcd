#include "core/solver/entries/spectral_labels.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/algebra/decompositions.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

constexpr int kMostWidths = 16;
constexpr int kKMeansStarts = 4;
constexpr int kKMeansSteps = 12;

Matrix UnitRows(Matrix rows) {
  for (Eigen::Index i = 0; i < rows.rows(); ++i) rows.row(i).normalize();
  return rows;
}

struct Embedding {
  Matrix points;
  // What the cut severs, over the gap to the next eigenvalue. The lowest is the cleanest.
  double blur = HUGE_VAL;
};

Embedding Embed(const Matrix& basis, int count) {
  const Matrix unit = UnitRows(basis);
  // The eighth power leaves little but near neighbours, which subspaces that overlap seldom share.
  Matrix graph = TimesTranspose(unit, unit).array().square().square().square();
  graph.diagonal().setZero();
  const Vector scales = (graph.colwise().sum().array() + 1e-300).rsqrt();
  graph = scales.asDiagonal() * graph * scales.asDiagonal();
  const EigenPairs pairs = LeadingEigen(graph, count + 1);
  return {UnitRows(pairs.vectors.leftCols(count)),
          (count - pairs.values.head(count).sum()) /
              std::max(pairs.values[count - 1] - pairs.values[count], 1e-300)};
}

// Lloyd's iteration, from centres that each lie farthest from those before. Returns the sum of the
// squared distances.
double KMeans(const Matrix& points, Eigen::Index first, std::vector<int>& labels) {
  const auto count = static_cast<int>(points.cols());
  Matrix distances = Matrix::Constant(points.rows(), count, HUGE_VAL);
  for (int k = 0; k < count; ++k) {
    distances.col(k) = (points.rowwise() - points.row(first)).rowwise().squaredNorm();
    distances.rowwise().minCoeff().maxCoeff(&first);
  }
  labels.resize(points.rows());
  for (int step = 0; step < kKMeansSteps; ++step) {
    Matrix sums = Matrix::Zero(count, count);
    Vector sizes = Vector::Zero(count);
    for (Eigen::Index i = 0; i < points.rows(); ++i) {
      distances.row(i).minCoeff(&labels[i]);
      sums.row(labels[i]) += points.row(i);
      sizes[labels[i]] += 1;
    }
    for (int k = 0; k < count; ++k) {
      if (sizes[k] == 0) continue;
      distances.col(k) = (points.rowwise() - sums.row(k) / sizes[k]).rowwise().squaredNorm();
    }
  }
  return distances.rowwise().minCoeff().sum();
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
  std::vector<int> best(basis.rows());
  double least = HUGE_VAL;
  for (int start = 0; start < kKMeansStarts; ++start) {
    std::vector<int> labels;
    const double squares = KMeans(cleanest.points, start * basis.rows() / kKMeansStarts, labels);
    if (squares < least) {
      least = squares;
      best = std::move(labels);
    }
  }
  return best;
}

}  // namespace mixsense
