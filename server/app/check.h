#ifndef SERVER_APP_CHECK_H_
#define SERVER_APP_CHECK_H_

#include <ostream>
#include <string>

#include "absl/status/status.h"

namespace mixsense {

// Reads every record and catalog entry of a data directory that no server is using, and writes a
// line on each dataset and each fault to `report`. DataLoss if anything is damaged. It repairs
// nothing.
absl::Status CheckDataDirectory(const std::string& directory, std::ostream& report);

}  // namespace mixsense

#endif  // SERVER_APP_CHECK_H_
