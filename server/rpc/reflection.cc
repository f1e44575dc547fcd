// gRPC's own reflection lacks version v1, cannot describe the health service, and would hold a
// thread for each client.
#include <google/protobuf/descriptor.pb.h>

#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "grpc/health/v1/health.pb.h"
#include "grpc/reflection/v1/reflection.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "proto/names.h"
#include "server/rpc/stream_handlers.h"

namespace mixsense {
namespace {

using google::protobuf::FileDescriptor;
using grpc::reflection::v1::ServerReflectionRequest;
using grpc::reflection::v1::ServerReflectionResponse;

std::vector<const FileDescriptor*> FilesWithServices() {
  return {grpc::health::v1::HealthCheckRequest::descriptor()->file(),
          ServerReflectionRequest::descriptor()->file(),
          grpc::reflection::v1alpha::ServerReflectionRequest::descriptor()->file(),
          v1::IngestRequest::descriptor()->file()};
}

// The file, and then all that it imports.
void AddFile(const FileDescriptor& file, std::set<const FileDescriptor*>& added,
             ServerReflectionResponse& response) {
  if (!added.insert(&file).second) return;
  google::protobuf::FileDescriptorProto message;
  file.CopyTo(&message);
  file.CopyJsonNameTo(&message);
  response.mutable_file_descriptor_response()->add_file_descriptor_proto(
      message.SerializeAsString());
  for (int i = 0; i < file.dependency_count(); ++i) AddFile(*file.dependency(i), added, response);
}

ServerReflectionResponse Reflect(const ServerReflectionRequest& request) {
  const google::protobuf::DescriptorPool& pool = *FilesWithServices().front()->pool();
  ServerReflectionResponse response;
  response.set_valid_host(request.host());
  *response.mutable_original_request() = request;
  const FileDescriptor* file = nullptr;
  std::string name;
  if (request.has_list_services()) {
    for (const FileDescriptor* serving : FilesWithServices()) {
      response.mutable_list_services_response()->add_service()->set_name(
          serving->service(0)->full_name());
    }
    return response;
  } else if (request.has_file_by_filename()) {
    name = request.file_by_filename();
    file = pool.FindFileByName(name);
  } else if (request.has_file_containing_symbol()) {
    name = request.file_containing_symbol();
    file = pool.FindFileContainingSymbol(name);
  } else if (request.has_all_extension_numbers_of_type()) {
    name = request.all_extension_numbers_of_type();
    if (pool.FindMessageTypeByName(name) != nullptr) {  // None has extensions.
      response.mutable_all_extension_numbers_response()->set_base_type_name(name);
      return response;
    }
  }
  if (file != nullptr) {
    std::set<const FileDescriptor*> added;
    AddFile(*file, added, response);
  } else {
    response.mutable_error_response()->set_error_code(
        static_cast<int>(absl::StatusCode::kNotFound));
    response.mutable_error_response()->set_error_message(
        absl::StrCat("the server does not know ", Quoted(name), "."));
  }
  return response;
}

}  // namespace

void ServeReflection(const Backend& backend, const std::shared_ptr<Call>& call) {
  backend.intake.Read(call, {}, [&backend, call](const std::shared_ptr<RawRequest>& raw) {
    if (!raw) return call->Finish(absl::OkStatus());
    backend.readers.Post([&backend, call, raw] {
      ServerReflectionRequest request;
      if (const absl::Status status = raw->ParseInto(request); !status.ok()) {
        return call->Finish(status);
      }
      call->Write(Reflect(request), [&backend, call] { ServeReflection(backend, call); });
    });
  });
}

}  // namespace mixsense
