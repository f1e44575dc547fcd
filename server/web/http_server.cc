#include "server/web/http_server.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <optional>
#include <utility>
// After <utility>, which Asio 1.74 needs and does not include.
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "server/rpc/intake.h"

namespace mixsense {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using boost::system::error_code;

constexpr size_t kMostHeaderBytes = 32 << 10;
// Past either of these the oldest connections are closed, so that a new one is always served.
constexpr int kMostConnections = 1024;
constexpr int64_t kMostUnsentBytes = 256 << 20;
// Closing with bytes unread would reset the connection, and could cost the client its reply.
constexpr absl::Duration kLingerTime = absl::Seconds(2);
constexpr absl::Duration kStopTime = absl::Milliseconds(500);

class Connection;
using Connections = std::map<int64_t, std::shared_ptr<Connection>>;  // Oldest first.

// What the connections share. Only the server's thread touches it, or them.
struct Switchboard {
  HttpServer::Options options;
  asio::io_context io{1};
  Connections active = {};
  Connections waiting = {};
  int64_t unsent_bytes = 0;
  bool stopping = false;
};

std::string HeadOf(const HttpResponse& response) {
  std::string head = absl::StrCat("HTTP/1.1 ", response.status, " ",
                                  http::obsolete_reason(http::status(response.status)).to_string(),
                                  "\r\nConnection: close\r\n");
  if (response.status != 304)
    absl::StrAppend(&head, "Content-Length: ", response.body.size(), "\r\n");
  for (const auto& [name, value] : response.headers)
    absl::StrAppend(&head, name, ": ", value, "\r\n");
  return head + "\r\n";
}

class Connection : public HttpExchange, public std::enable_shared_from_this<Connection> {
 public:
  Connection(Switchboard& board, int64_t number)
      : board_(board), number_(number), socket_(board.io), timer_(board.io) {}

  void Start(int socket, const Tls* tls) {
    error_code failure;
    if (socket_.assign(socket, failure)) return static_cast<void>(close(socket));
    board_.active[number_] = shared_from_this();
    After(board_.options.slow_call_time, &Connection::Close);
    if (tls == nullptr) return Read();
    SSL_CTX_up_ref(tls->context.get());
    asio::ssl::context context(tls->context.get());
    secure_.emplace(socket_, context);
    secure_->async_handshake(asio::ssl::stream_base::server,
                             [self = shared_from_this()](const error_code& error) {
                               error ? self->Close() : self->Read();
                             });
  }

  void Close() {
    const auto self = shared_from_this();
    if (ended_.exchange(true)) return;
    EndWait();
    board_.unsent_bytes -= std::exchange(unsent_bytes_, 0);
    board_.active.erase(number_);
    timer_.cancel();
    error_code ignored;
    socket_.close(ignored);
    if (board_.stopping && board_.active.empty()) board_.io.stop();
  }

  void EndWait() {
    auto waiting = board_.waiting.extract(number_);
    if (!waiting) return;
    board_.active.insert(std::move(waiting));
    timer_.cancel();
    std::exchange(after_wait_, nullptr)();
  }

  bool is_being_answered() const { return stage_ == Stage::kAnswering; }

  const HttpRequest& request() const override { return request_; }
  bool ended() const override { return ended_; }

  void Respond(HttpResponse response) override {
    asio::post(board_.io, [self = shared_from_this(), response = std::move(response)]() mutable {
      if (!self->ended_) self->Send(std::move(response));
    });
  }

  void Wake() override {
    asio::post(board_.io, [self = shared_from_this()] { self->EndWait(); });
  }

  bool Wait(absl::Duration time, std::function<void()> then) override {
    const int most = std::min(board_.options.max_waiting, DescriptorLimit() / 4);
    if (std::ssize(board_.waiting) >= most) return false;
    board_.waiting.insert(board_.active.extract(number_));
    after_wait_ = std::move(then);
    After(time, &Connection::EndWait);
    return true;
  }

 private:
  enum class Stage { kReading, kAnswering, kAnswered };
  using OnMoved = std::function<void(const error_code&, size_t)>;

  // Replaces the last such order.
  void After(absl::Duration time, void (Connection::*act)()) {
    timer_.expires_after(absl::ToChronoNanoseconds(time));
    timer_.async_wait([self = shared_from_this(), act](const error_code& cancelled) {
      if (!cancelled) (self.get()->*act)();
    });
  }

  // It reads on after the request, and so learns when the client has left.
  void Read() {
    OnMoved on_read = [self = shared_from_this()](const error_code& error, size_t count) {
      if (self->ended_) return;
      // A client may close its own half and still wait for an answer that is on its way.
      if (error && self->is_being_answered() && !self->after_wait_) return;
      if (error) return self->Close();
      if (self->stage_ == Stage::kReading) self->Parse(count);
      self->Read();
    };
    secure_ ? secure_->async_read_some(asio::buffer(chunk_), std::move(on_read))
            : socket_.async_read_some(asio::buffer(chunk_), std::move(on_read));
  }

  void Parse(size_t count) {
    unparsed_.append(chunk_.data(), count);
    parser_.header_limit(kMostHeaderBytes);
    parser_.skip(true);
    error_code error;
    unparsed_.erase(0, parser_.put(asio::buffer(unparsed_), error));
    if (error == http::error::need_more) return;
    stage_ = Stage::kAnswering;
    timer_.cancel();
    if (error) return Send({error == http::error::header_limit ? 431 : 400, {}, ""});
    request_.method = parser_.get().method_string().to_string();
    request_.target = parser_.get().target().to_string();
    for (const auto& field : parser_.get()) {
      request_.headers.emplace(absl::AsciiStrToLower(field.name_string().to_string()),
                               field.value().to_string());
    }
    request_.has_certificate =
        secure_ && SSL_get0_peer_certificate(secure_->native_handle()) != nullptr;
    board_.options.handler(shared_from_this());
  }

  void Send(HttpResponse response) {
    head_ = HeadOf(response);
    if (request_.method != "HEAD") body_ = std::move(response.body);
    // A short reply goes straight to the kernel, so it needs no room.
    if (body_.size() > kMostHeaderBytes) MakeRoomFor(std::ssize(body_));
    After(TimeAllowed(board_.options.slow_call_time, std::ssize(body_)), &Connection::Close);
    OnMoved on_sent = [self = shared_from_this()](const error_code& error, size_t) {
      self->board_.unsent_bytes -= std::exchange(self->unsent_bytes_, 0);
      std::string().swap(self->body_);
      if (error || self->ended_ || self->board_.stopping) return self->Close();
      self->stage_ = Stage::kAnswered;
      self->SayGoodbye();
    };
    const std::array<asio::const_buffer, 2> parts = {asio::buffer(head_), asio::buffer(body_)};
    secure_ ? asio::async_write(*secure_, parts, std::move(on_sent))
            : asio::async_write(socket_, parts, std::move(on_sent));
  }

  void MakeRoomFor(int64_t bytes) {
    for (auto next = board_.active.begin();
         next != board_.active.end() && board_.unsent_bytes + bytes > kMostUnsentBytes;) {
      Connection& other = *next++->second;
      if (other.unsent_bytes_ > 0) other.Close();
    }
    unsent_bytes_ = bytes;
    board_.unsent_bytes += bytes;
  }

  void SayGoodbye() {
    After(kLingerTime, &Connection::Close);
    if (!secure_) return static_cast<void>(shutdown(socket_.native_handle(), SHUT_WR));
    secure_->async_shutdown([self = shared_from_this()](const error_code&) { self->Close(); });
  }

  Switchboard& board_;
  const int64_t number_;
  asio::posix::stream_descriptor socket_;
  std::optional<asio::ssl::stream<asio::posix::stream_descriptor&>> secure_;
  asio::steady_timer timer_;
  Stage stage_ = Stage::kReading;
  std::atomic<bool> ended_ = false;

  std::array<char, 4096> chunk_ = {};
  std::string unparsed_;
  http::request_parser<http::empty_body> parser_;
  HttpRequest request_;
  std::function<void()> after_wait_;
  std::string head_;
  std::string body_;
  int64_t unsent_bytes_ = 0;
};

class AsioServer : public HttpServer {
 public:
  AsioServer(std::unique_ptr<Listener> listener, const Secrets& secrets, Options options)
      : board_{std::move(options)}, listener_(std::move(listener)) {
    // Also makes Asio take its own descriptors now, while there are some.
    stop_timer_.expires_at(asio::steady_timer::time_point::max());
    stop_timer_.async_wait([](const error_code&) {});
    thread_.Post([this] { board_.io.run(); });
    listener_->Start(kSpareDescriptorsOfHttp, [this, &secrets](int socket) {
      asio::post(board_.io, [this, socket, tls = secrets.tls()] { Accept(socket, tls.get()); });
    });
  }

  ~AsioServer() override { AsioServer::Stop(); }

  void Stop() override {
    if (!listener_) return;
    listener_.reset();
    asio::post(board_.io, [this] {
      while (!board_.waiting.empty()) board_.waiting.begin()->second->EndWait();
      board_.stopping = true;
      for (const auto& [number, connection] : Connections(board_.active)) {
        if (!connection->is_being_answered()) connection->Close();
      }
      stop_timer_.expires_after(
          absl::ToChronoNanoseconds(board_.active.empty() ? absl::ZeroDuration() : kStopTime));
      stop_timer_.async_wait([this](const error_code&) { board_.io.stop(); });
    });
    thread_.Stop();
  }

 private:
  void Accept(int socket, const Tls* tls) {
    if (std::ssize(board_.active) >= std::min(kMostConnections, DescriptorLimit() / 4)) {
      const auto idle =
          std::find_if(board_.active.begin(), board_.active.end(),
                       [](const auto& one) { return !one.second->is_being_answered(); });
      (idle == board_.active.end() ? board_.active.begin() : idle)->second->Close();
    }
    std::make_shared<Connection>(board_, ++last_number_)->Start(socket, tls);
  }

  Switchboard board_;
  asio::steady_timer stop_timer_{board_.io};
  int64_t last_number_ = 0;
  std::unique_ptr<Listener> listener_;
  WorkerPool thread_{1};
};

}  // namespace

std::unique_ptr<HttpServer> HttpServer::Start(std::unique_ptr<Listener> listener,
                                              const Secrets& secrets, Options options) {
  return std::make_unique<AsioServer>(std::move(listener), secrets, std::move(options));
}

}  // namespace mixsense
