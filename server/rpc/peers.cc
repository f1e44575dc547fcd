#include "server/rpc/peers.h"

#include <linux/tcp.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"

namespace mixsense {
namespace {

// What a connection carries besides requests must not add up to a backlog over the months, so each
// of these is ample: a call's headers, the framing of HTTP/2 and TLS, and pings.
constexpr int64_t kHeaderBytes = 1024;
constexpr int64_t kBytesPerFramingByte = 32;
constexpr int64_t kPingBytesPerSecond = 1024;

// "HOST:PORT", with an IPv4 client of an IPv6 socket under its IPv4 address, as gRPC has it.
std::string RemoteAddress(int socket) {
  sockaddr_storage storage = {};
  auto* const address = reinterpret_cast<sockaddr*>(&storage);
  socklen_t length = sizeof(storage);
  std::array<char, NI_MAXHOST> host = {};
  std::array<char, NI_MAXSERV> port = {};
  if (getpeername(socket, address, &length) == 0) {
    getnameinfo(address, length, host.data(), host.size(), port.data(), port.size(),
                NI_NUMERICHOST | NI_NUMERICSERV);
  }
  return absl::StrCat(absl::StripPrefix(host.data(), "::ffff:"), ":", port.data());
}

}  // namespace

int64_t Peer::Backlog() {
  tcp_info info = {};
  socklen_t length = sizeof(info);
  if (getsockopt(socket_, IPPROTO_TCP, TCP_INFO, &info, &length) != 0) return 0;
  const auto received = static_cast<int64_t>(info.tcpi_bytes_received);
  const absl::Time now = absl::Now();
  const absl::MutexLock lock(&mutex_);
  const auto pings =
      static_cast<int64_t>(absl::ToDoubleSeconds(now - looked_) * kPingBytesPerSecond);
  looked_ = now;
  settled_ = std::min(settled_ + pings, received);
  return received - settled_;
}

void Peer::Settle(int64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  settled_ += bytes + bytes / kBytesPerFramingByte + kHeaderBytes;
}

void Peers::Add(int socket) {
  const std::string address = RemoteAddress(socket);
  const auto peer = std::make_shared<Peer>(socket);
  const absl::MutexLock lock(&mutex_);
  auto& slot = by_socket_[socket];
  const auto old = by_address_.find(slot.first);
  if (old != by_address_.end() && old->second == slot.second) by_address_.erase(old);
  slot = {address, peer};
  by_address_[address] = peer;
}

std::shared_ptr<Peer> Peers::Find(const std::string& name) const {
  std::string address = name.substr(name.find(':') + 1);
  if (name.starts_with("ipv6")) {
    absl::StrReplaceAll({{"%5B", ""}, {"%5D", ""}, {"[", ""}, {"]", ""}}, &address);
  }
  const absl::MutexLock lock(&mutex_);
  const auto found = by_address_.find(address);
  return found == by_address_.end() ? std::make_shared<Peer>(-1) : found->second;
}

}  // namespace mixsense
