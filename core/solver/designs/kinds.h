// The one place that looks at the kind of design.
#ifndef CORE_SOLVER_DESIGNS_KINDS_H_
#define CORE_SOLVER_DESIGNS_KINDS_H_

#include "core/solver/designs/entries/entries.h"
#include "core/solver/designs/outer/outer.h"
#include "core/solver/designs/table/table.h"

namespace mixsense {

inline const Kind& KindOf(const Design& design) {
  static const auto* const kDense = new DenseDesigns;
  static const auto* const kRankOne = new RankOneDesigns;
  if (design.is_vector()) return TableDesigns();
  if (design.is_dense()) return *kDense;
  return IsSparse(design) ? EntryDesigns() : *kRankOne;
}

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_KINDS_H_
