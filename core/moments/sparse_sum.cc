#include "core/moments/sparse_sum.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace mixsense {
namespace {

using Run = std::vector<SparseSum::Term>;

constexpr auto kPrecedes = [](const SparseSum::Term& a, const SparseSum::Term& b) {
  return std::tie(a.row, a.col) < std::tie(b.row, b.col);
};

// Adds up the neighbours in a sorted run that share an entry.
void Coalesce(Run& run) {
  size_t kept = 0;
  for (const SparseSum::Term term : run) {
    if (kept > 0 && !kPrecedes(run[kept - 1], term)) {
      run[kept - 1].count += term.count;
      run[kept - 1].value += term.value;
    } else {
      run[kept++] = term;
    }
  }
  run.resize(kept);
}

Run MergeRuns(const Run& older, const Run& newer) {
  Run merged(older.size() + newer.size());
  std::merge(older.begin(), older.end(), newer.begin(), newer.end(), merged.begin(), kPrecedes);
  Coalesce(merged);
  return merged;
}

// Only for the sum of all runs: in a later one, a count of 0 may be one sample replacing another.
void DropVacant(Run& run) {
  std::erase_if(run, [](const SparseSum::Term& term) { return term.count == 0; });
}

}  // namespace

void SparseSum::Add(std::vector<Term> terms) {
  std::stable_sort(terms.begin(), terms.end(), kPrecedes);
  Coalesce(terms);
  for (; !runs_.empty() && runs_.back()->size() <= 2 * terms.size(); runs_.pop_back()) {
    terms = MergeRuns(*runs_.back(), terms);
  }
  if (runs_.empty()) DropVacant(terms);
  terms.shrink_to_fit();
  runs_.push_back(std::make_shared<const Run>(std::move(terms)));
}

std::vector<SparseSum::Term> SparseSum::Terms() const {
  Run all;
  for (auto run = runs_.rbegin(); run != runs_.rend(); ++run) all = MergeRuns(**run, all);
  DropVacant(all);
  return all;
}

}  // namespace mixsense
