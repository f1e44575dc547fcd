#ifndef SERVER_LAUNCHER_MONITOR_WRAPPER_H_
#define SERVER_LAUNCHER_MONITOR_WRAPPER_H_

#include <functional>

#include "core/samples/monitor.h"

namespace mixsense {

// Given a Refine's monitor, returns the one that its fit reports to. The server keeps it as it is;
// a test holds the fit at a report.
using MonitorWrapper = std::function<Monitor(Monitor)>;

}  // namespace mixsense

#endif  // SERVER_LAUNCHER_MONITOR_WRAPPER_H_
