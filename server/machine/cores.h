// How much processor time the process has, and who gets it first.
#ifndef SERVER_MACHINE_CORES_H_
#define SERVER_MACHINE_CORES_H_

#include <optional>
#include <string>

namespace mixsense {

// The tightest CPU quota, in cores, on the process's control group and those above it, in version
// 1 or 2. `root` is where /proc and /sys are found.
std::optional<double> CpuQuota(const std::string& root = "");

// The cores in the affinity mask, or the quota rounded up if that is fewer.
int AvailableCores();

// Lets request handlers go before the calling thread, and before the threads that it starts. Only
// threads that have called this run passes on more than one core, so all of TBB's workers inherit
// it.
void YieldToRequests();

}  // namespace mixsense

#endif  // SERVER_MACHINE_CORES_H_
