#include "core/samples/design_arrays.h"

namespace mixsense {

std::vector<DesignArray> ArraysOf(const Design& design) {
  const auto [rows, cols] = design.shape;
  switch (design.kind) {
    case DesignKind::kDense:
      return {{.name = "A", .sides = {rows, cols}, .length = rows * cols}};
    case DesignKind::kRankOne:
      return {{.name = "u", .sides = {rows}, .length = rows},
              {.name = "v", .sides = {cols}, .offset = rows, .length = cols}};
    case DesignKind::kEntry:
      return {{.name = "index", .sides = {2}, .length = 2, .is_index = true}};
  }
  return {};
}

}  // namespace mixsense
