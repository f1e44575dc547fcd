#include "core/algebra/assignment.h"

#include <algorithm>
#include <limits>

namespace mixsense {

// The Hungarian method: rows join one by one, each along the cheapest augmenting path. Column
// `size` is where a path starts. Padding with zeros makes the problem square.
std::vector<int> CheapestAssignment(const Eigen::MatrixXd& costs) {
  constexpr double kFar = std::numeric_limits<double>::infinity();
  const int size = static_cast<int>(std::max(costs.rows(), costs.cols()));
  Matrix square = Matrix::Zero(size, size);
  square.topLeftCorner(costs.rows(), costs.cols()) = costs.array().isFinite().select(costs, 1e100);
  std::vector<double> row_price(size);
  std::vector<double> column_price(size + 1);
  std::vector<int> owner(size + 1, -1);
  for (int row = 0; row < size; ++row) {
    std::vector<double> slack(size, kFar);
    std::vector<int> came_from(size, size);
    std::vector<bool> visited(size + 1);
    int column = size;
    owner[column] = row;
    while (owner[column] >= 0) {
      visited[column] = true;
      int nearest = -1;
      for (int j = 0; j < size; ++j) {
        if (visited[j]) continue;
        const double reduced =
            square(owner[column], j) - row_price[owner[column]] - column_price[j];
        if (reduced < slack[j]) {
          slack[j] = reduced;
          came_from[j] = column;
        }
        if (nearest < 0 || slack[j] < slack[nearest]) nearest = j;
      }
      const double step = slack[nearest];
      for (int j = 0; j <= size; ++j) {
        if (visited[j]) {
          row_price[owner[j]] += step;
          column_price[j] -= step;
        } else {
          slack[j] -= step;
        }
      }
      column = nearest;
    }
    for (; column != size; column = came_from[column]) owner[column] = owner[came_from[column]];
  }
  std::vector<int> assignment(costs.rows(), -1);
  for (int j = 0; j < costs.cols(); ++j) {
    if (owner[j] < costs.rows()) assignment[owner[j]] = j;
  }
  return assignment;
}

}  // namespace mixsense
