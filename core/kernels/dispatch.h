// Picks among the versions of a function that Highway compiled for each instruction set. Highway's
// own dispatch and allocator need libhwy.so, which spends 6 ms on calibrating a timer when it
// loads.
#ifndef CORE_KERNELS_DISPATCH_H_
#define CORE_KERNELS_DISPATCH_H_

#include <hwy/detect_targets.h>

#include <cstdint>
#include <type_traits>

namespace mixsense {

// Set by UseKernelTarget. Until it is initialized it is 0, which chooses the portable kernels.
extern int64_t chosen_kernel_target;

template <typename Function>
Function* ChooseKernel(Function* portable, std::type_identity_t<Function*> sse4,
                       std::type_identity_t<Function*> avx2, std::type_identity_t<Function*> avx3) {
  return chosen_kernel_target == HWY_AVX3   ? avx3
         : chosen_kernel_target == HWY_AVX2 ? avx2
         : chosen_kernel_target == HWY_SSE4 ? sse4
                                            : portable;
}

}  // namespace mixsense

// The arguments of ChooseKernel, for use after hwy/highway.h.
#define MIXSENSE_KERNELS(NAME) \
  &HWY_STATIC_DISPATCH(NAME), HWY_CHOOSE_SSE4(NAME), HWY_CHOOSE_AVX2(NAME), HWY_CHOOSE_AVX3(NAME)

#endif  // CORE_KERNELS_DISPATCH_H_
