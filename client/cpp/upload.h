// The work behind Client::Ingest. Not part of the library's interface.
#ifndef CLIENT_CPP_UPLOAD_H_
#define CLIENT_CPP_UPLOAD_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "client/cpp/client.h"

namespace mixsense {

// The batch that starts at sample `begin`. The cuts depend on the samples alone, so a repeated
// upload repeats its batches.
SampleBlock BatchAt(const Samples& samples, int64_t begin);

// `dataset` is a resource name, and the options have a request id.
absl::StatusOr<IngestResult> Upload(Connection& connection, const std::string& dataset,
                                    const Samples& samples, const IngestOptions& options);

}  // namespace mixsense

#endif  // CLIENT_CPP_UPLOAD_H_
