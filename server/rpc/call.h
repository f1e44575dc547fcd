#ifndef SERVER_RPC_CALL_H_
#define SERVER_RPC_CALL_H_

#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "server/rpc/access.h"

namespace google::protobuf {
class Message;
}

namespace mixsense {

class Peer;

// A request as it came off the wire.
class RawRequest {
 public:
  virtual ~RawRequest() = default;

  // For a compressed one, the most that it may inflate to.
  virtual int64_t bytes() const = 0;
  // Call it once; it frees the bytes.
  virtual absl::Status ParseInto(google::protobuf::Message& message) = 0;

  // Whether parsing it takes less time than handing it to another thread.
  bool is_small() const { return bytes() <= 64 << 10; }
};

// One RPC, as its handler sees it. Every method is served as a stream in both directions, which is
// the same on the wire; so nothing is read before a handler asks, and no waiting call holds a
// thread.
//
// Thread-safe, and no function blocks. Callbacks run on gRPC's threads and must not block either.
// Once the call has ended, by Finish or from the client's side, the functions do nothing.
class Call {
 public:
  using Message = google::protobuf::Message;
  using OnRead = std::function<void(std::shared_ptr<RawRequest>)>;

  virtual ~Call() = default;

  // One read at a time. `on_read` gets null when the client will send no more.
  virtual void Read(OnRead on_read) = 0;
  // One write at a time. `on_written` is called when the next may follow, if it may.
  virtual void Write(const Message& message, std::function<void()> on_written) = 0;
  // The only reply, and success.
  virtual void Reply(const Message& message) = 0;
  virtual void Finish(const absl::Status& status) = 0;

  // `on_end` is called once gRPC is done with the call; at once, if it is already.
  virtual void OnEnd(std::function<void()> on_end) = 0;
  virtual bool ended() const = 0;

  // The datasets that the caller's token covered when the call began.
  virtual const Scope& scope() const = 0;
  virtual Peer& peer() const = 0;
};

}  // namespace mixsense

#endif  // SERVER_RPC_CALL_H_
