// The coordinates in which the default method works:
//   Z = P' (A - center) Q,   t = (target - frame.center) / frame.scale.
// A matrix W there is M = frame.scale P W Q' for the user, which has the same rank. Nothing is
// ever copied into these coordinates: models and sums are carried across instead.
#ifndef CORE_SOLVER_PROBLEM_COORDINATES_H_
#define CORE_SOLVER_PROBLEM_COORDINATES_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/model/noise/noise.h"
#include "core/samples/quadratic_passes.h"
#include "core/samples/samples.h"

namespace mixsense {

// P or Q: diag(scales) * rotation, of n x m with m <= n. Directions without variance are left out.
struct SideMap {
  Vector scales;                   // 0 for a row or column that never varies.
  Matrix rotation;                 // Empty for the identity.
  Matrix inverse;                  // Of `rotation`, from the left.
  double condition = 1;            // Of the covariance that the map whitens.
  std::vector<int64_t> dependent;  // Rows or columns that are combinations of one another.

  int64_t size() const { return rotation.size() > 0 ? rotation.cols() : scales.size(); }
  // P factor: a model's factor, in the user's coordinates.
  Matrix Outward(const MatrixView& factor) const;
  // Its inverse, up to directions that change no prediction.
  Matrix Inward(const MatrixView& factor) const;
  // P' sums: sums of designs, in the working coordinates.
  Matrix Whiten(const MatrixView& sums) const;
};

// SideGram, with the other side seen through its map.
Matrix GramGivenMap(const Samples& samples, const Matrix& center, Side side, const SideMap& other,
                    const Vector& weights, Precision precision);

// What of the model the coordinates depend on.
struct Basics {
  const Noise* noise = &NoiseOf(Family::kGaussian);  // The one in which a search starts.
  bool intercept = true;
};

struct Coordinates : Basics {
  Matrix center;  // Empty without an intercept, and for designs that are not dense.
  SideMap rows;
  SideMap cols;
  Frame frame;
  bool of_all = false;  // Whether they hold for any subsample.
  Vector gate_centers;
  Vector gate_scales;
  // kDouble where float32 sums would lose the designs' spread to their offset or correlation.
  Precision precision = Precision::kDouble;
  // The variance of rounding errors in a float64 residual, with a wide margin.
  double rounding_variance = 0;

  const SideMap& map(Side side) const { return side == Side::kRows ? rows : cols; }
};

// How one kind of design is brought to unit covariance.
struct Whitening {
  bool centers;  // Whether the mean design can be taken off.
  // Sets the maps and the precision; it may choose another center.
  void (*set_maps)(const Samples& all, const Samples& part, Coordinates& coordinates);
  // Of one entry of a design.
  double (*mean_variance)(const Samples& samples, const Matrix& center);
};

extern const Whitening kTableWhitening;
extern const Whitening kDenseWhitening;
extern const Whitening kOuterWhitening;
extern const Whitening kEntryWhitening;

// Gives the rows and the columns of Z unit covariance. The center of a matrix design is that of
// `part`, a subsample of `all`, which message passing on it needs exactly.
Coordinates WhiteCoordinates(const Samples& all, const Samples& part, Basics basics,
                             const Whitening& whitening);

// The same maps, centered and scaled for other samples.
Coordinates Recentered(Coordinates coordinates, const Samples& part);

// Only centers, and scales all entries alike, so that a ridge on W is a ridge on M.
Coordinates RoundCoordinates(const Samples& part, Basics basics, const Whitening& whitening);

}  // namespace mixsense

#endif  // CORE_SOLVER_PROBLEM_COORDINATES_H_
