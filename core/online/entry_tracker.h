// Keeps one matrix of an entry design current from new entries alone.
//
// A line (a row or a column) has Gaussian factors, with the mean and the spread of its side as
// their prior. Its entries so far are summed up in one Gram matrix G of the lines that cross it, so
// new entries y, whose crossing lines have the factors f, move it by
//   (prior precision + G + sum(w f f'))^-1 sum(w f (y - prediction)).
// The weight w counts the crossing line's own error as noise. A new line starts from the prior.
#ifndef CORE_ONLINE_ENTRY_TRACKER_H_
#define CORE_ONLINE_ENTRY_TRACKER_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/model/mixture.h"
#include "core/samples/samples.h"
#include "core/solver/designs/entries/entry_list.h"

namespace mixsense {

// For each sample, its row and its column.
using EntryLines = PerSide<std::vector<int32_t>>;
EntryLines LinesOf(const Samples& samples);

class EntryTracker {
 public:
  // False if the Gram matrices would take too much memory, or the lines' counts are unknown.
  static bool Suits(const Mixture& mixture);

  // Follows component k. `information` is each sample's weight over its noise's variance.
  EntryTracker(const Mixture& mixture, int k, const EntryLines& fitted, const Vector& information);

  // `values` are what the matrix should have at these entries. What came before fades by `kept`.
  // The mixture's shape and counts must hold the new entries already.
  void Absorb(const EntryLines& fresh, const Vector& values, const Vector& information, double kept,
              Mixture& mixture);

 private:
  // A line's factors are mean + root z, and the matrices are over z.
  struct Side {
    Matrix factors;  // A column for each line.
    Vector variances;
    Vector mean;
    Matrix root;
    Matrix prior_precision;
    Matrix crossing;             // The mean of f f' over the crossing lines.
    double unseen_variance = 0;  // Of a line without entries.
    std::vector<int32_t> slots;  // Each line's place in `grams`, or -1.
    std::vector<double> grams;   // Lower triangles.

    void Grow(int64_t lines);
    void AddToGram(int32_t line, const double* crossing_factors, double weight);
    Matrix Gram(int32_t line) const;
    void LearnPrior();
  };
  struct Batch;

  void Update(int side, const Batch& batch, bool is_last);
  void Write(Mixture& mixture) const;

  int k_;
  double most_information_ = 0;
  PerSide<Side> sides_;
};

}  // namespace mixsense

#endif  // CORE_ONLINE_ENTRY_TRACKER_H_
