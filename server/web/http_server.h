// HTTP/1.1 for requests without a body, one on each connection. One thread moves the bytes of all
// connections, so a slow client costs a descriptor and a buffer and holds up nobody.
#ifndef SERVER_WEB_HTTP_SERVER_H_
#define SERVER_WEB_HTTP_SERVER_H_

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "absl/time/time.h"
#include "server/rpc/listener.h"
#include "server/rpc/secrets.h"

namespace mixsense {

struct HttpRequest {
  std::string method;
  std::string target;                          // The path and the query, as sent.
  std::map<std::string, std::string> headers;  // By their names in lower case.
  bool has_certificate = false;

  // Empty if there is none.
  std::string Header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
};

struct HttpResponse {
  int status = 200;
  std::map<std::string, std::string> headers;
  std::string body;
};

// One request, until it is answered. Callbacks run on the server's thread and must not block.
class HttpExchange {
 public:
  virtual ~HttpExchange() = default;

  virtual const HttpRequest& request() const = 0;
  // Whether the connection is closed. Thread-safe, like the next two.
  virtual bool ended() const = 0;
  virtual void Respond(HttpResponse response) = 0;
  // Ends a Wait early.
  virtual void Wake() = 0;

  // Only from the handler. Calls `then` once: after `time` or a Wake, when the client leaves, or
  // when the server stops. False, and no call, if too many are waiting.
  virtual bool Wait(absl::Duration time, std::function<void()> then) = 0;
};

class HttpServer {
 public:
  struct Options {
    int max_waiting = 0;
    absl::Duration slow_call_time;
    std::function<void(const std::shared_ptr<HttpExchange>&)> handler;
  };

  static std::unique_ptr<HttpServer> Start(std::unique_ptr<Listener> listener,
                                           const Secrets& secrets, Options options);
  // Every exchange must be gone.
  virtual ~HttpServer() = default;

  // Gives the answers under way a moment, and returns once no callback is running.
  virtual void Stop() = 0;
};

}  // namespace mixsense

#endif  // SERVER_WEB_HTTP_SERVER_H_
