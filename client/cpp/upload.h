// The work behind Client::Ingest. Not part of the library's interface.
#ifndef CLIENT_CPP_UPLOAD_H_
#define CLIENT_CPP_UPLOAD_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "client/cpp/client.h"

namespace mixsense {

// `dataset` is a resource name, and the options have a request id.
absl::StatusOr<IngestResult> Upload(Connection& connection, const std::string& dataset,
                                    const Samples& samples, const IngestOptions& options);

}  // namespace mixsense

#endif  // CLIENT_CPP_UPLOAD_H_
