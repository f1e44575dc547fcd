// Chooses the kernels' instruction set, for a test or for processes that must agree to the bit.
#ifndef CORE_KERNELS_TARGETS_H_
#define CORE_KERNELS_TARGETS_H_

#include <cstdint>

namespace mixsense {

// One of KernelTargets(), whose first is the default. Call it only while no kernel runs.
void UseKernelTarget(int64_t target);

}  // namespace mixsense

#endif  // CORE_KERNELS_TARGETS_H_
