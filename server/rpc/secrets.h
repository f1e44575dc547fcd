#ifndef SERVER_RPC_SECRETS_H_
#define SERVER_RPC_SECRETS_H_

#include <memory>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "server/rpc/access.h"
#include "server/rpc/tls.h"

namespace mixsense {

struct Tls {
  TlsTexts texts;
  std::shared_ptr<SSL_CTX> context;  // Made from them.
};

// The tokens and certificates in force. Each new call or connection looks them up, so replacing
// them disturbs none that is open. Thread-safe.
class Secrets {
 public:
  std::shared_ptr<const Access> access() const {
    const absl::MutexLock lock(&mutex_);
    return access_;
  }
  // Null on a server without TLS.
  std::shared_ptr<const Tls> tls() const {
    const absl::MutexLock lock(&mutex_);
    return tls_;
  }

  void Replace(Access access) {
    const absl::MutexLock lock(&mutex_);
    access_ = std::make_shared<Access>(std::move(access));
  }
  void Replace(Tls tls) {
    const absl::MutexLock lock(&mutex_);
    tls_ = std::make_shared<Tls>(std::move(tls));
  }

 private:
  mutable absl::Mutex mutex_;
  std::shared_ptr<const Access> access_ ABSL_GUARDED_BY(mutex_) = std::make_shared<Access>();
  std::shared_ptr<const Tls> tls_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_SECRETS_H_
