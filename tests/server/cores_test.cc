#include "server/machine/cores.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

namespace mixsense {
namespace {

namespace fs = std::filesystem;

TEST(CpuQuota, IsTheTightestOnThePathInEitherVersion) {
  const fs::path root = fs::path(testing::TempDir()) / ("cgroups" + std::to_string(getpid()));
  const auto write = [&](const char* path, const char* text) {
    fs::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text;
  };
  write("proc/self/cgroup", "0::/pod/box\n");
  write("sys/fs/cgroup/pod/box/cpu.max", "max 100000\n");
  EXPECT_EQ(CpuQuota(root), std::nullopt);
  write("sys/fs/cgroup/pod/cpu.max", "250000 100000\n");
  EXPECT_EQ(CpuQuota(root), 2.5);
  write("proc/self/cgroup", "5:cpuset:/\n4:cpu,cpuacct:/seen/only/by/the/host\n");
  write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "50000\n");
  write("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(CpuQuota(root), 0.5);
  fs::remove_all(root);
}

}  // namespace
}  // namespace mixsense
