#ifndef SERVER_RPC_GRPC_CREDENTIALS_H_
#define SERVER_RPC_GRPC_CREDENTIALS_H_

#include <grpcpp/security/server_credentials.h>

#include <memory>

#include "server/rpc/secrets.h"

namespace mixsense {

// Each handshake takes the certificates that are then in force. `secrets` must outlive the result,
// and the result the server.
std::shared_ptr<grpc::ServerCredentials> CredentialsFrom(const Secrets& secrets);

}  // namespace mixsense

#endif  // SERVER_RPC_GRPC_CREDENTIALS_H_
