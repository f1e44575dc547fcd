#include "server/rpc/listener.h"

#include <linux/tcp.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstring>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/log/log.h"

namespace mixsense {
namespace {

// Without a descriptor for it, a connection stays in the kernel's queue for this long.
constexpr absl::Duration kAcceptPause = absl::Milliseconds(20);
constexpr absl::Duration kBetweenWarnings = absl::Minutes(1);

using Addresses = std::unique_ptr<addrinfo, void (*)(addrinfo*)>;

absl::StatusOr<Addresses> Resolve(const std::string& host) {
  addrinfo hints = {};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &found); error != 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot find the host ", Quoted(host), ": ", gai_strerror(error), "."));
  }
  return Addresses(found, &freeaddrinfo);
}

void SetOption(int socket, int level, int option, int value) {
  setsockopt(socket, level, option, &value, sizeof(value));
}

in_port_t& PortOf(sockaddr& address) {
  return address.sa_family == AF_INET ? reinterpret_cast<sockaddr_in&>(address).sin_port
                                      : reinterpret_cast<sockaddr_in6&>(address).sin6_port;
}

// Returns the socket and sets `port` to the one bound, or returns minus the error's number.
int ListenOn(addrinfo& entry, int& port) {
  const int listening = socket(entry.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (listening < 0) return -errno;
  SetOption(listening, SOL_SOCKET, SO_REUSEADDR, 1);
  if (entry.ai_family == AF_INET6) SetOption(listening, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  PortOf(*entry.ai_addr) = htons(port);
  if (bind(listening, entry.ai_addr, entry.ai_addrlen) != 0 || listen(listening, SOMAXCONN) != 0) {
    const int error = errno;
    close(listening);
    return -error;
  }
  getsockname(listening, entry.ai_addr, &entry.ai_addrlen);
  port = ntohs(PortOf(*entry.ai_addr));
  return listening;
}

}  // namespace

std::string ToString(const Address& address) {
  return absl::StrContains(address.host, ':') ? absl::StrCat("[", address.host, "]:", address.port)
                                              : absl::StrCat(address.host, ":", address.port);
}

absl::StatusOr<bool> IsLoopback(const std::string& host) {
  ASSIGN_OR_RETURN(const Addresses found, Resolve(host));
  for (const addrinfo* entry = found.get(); entry != nullptr; entry = entry->ai_next) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(entry->ai_addr);
    const auto* v6 = reinterpret_cast<const sockaddr_in6*>(entry->ai_addr);
    const bool loopback = entry->ai_family == AF_INET
                              ? ntohl(v4->sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET
                              : IN6_IS_ADDR_LOOPBACK(&v6->sin6_addr);
    if (!loopback) return false;
  }
  return true;
}

int DescriptorLimit() {
  rlimit files = {};
  getrlimit(RLIMIT_NOFILE, &files);
  return static_cast<int>(std::min<rlim_t>(files.rlim_cur, INT_MAX));
}

// The kernel always hands out the lowest number that is free.
bool HasRoomForConnection(int spare) {
  const int lowest = eventfd(0, EFD_CLOEXEC);
  if (lowest < 0) return false;
  close(lowest);
  return lowest < DescriptorLimit() - spare;
}

absl::StatusOr<std::unique_ptr<Listener>> Listener::Open(const Address& address) {
  ASSIGN_OR_RETURN(const Addresses found, Resolve(address.host));
  std::unique_ptr<Listener> listener(new Listener);
  listener->port_ = address.port;
  std::vector<std::string> seen;  // A hosts file may list an address twice.
  int error = 0;
  for (addrinfo* entry = found.get(); entry != nullptr && error != EADDRINUSE;
       entry = entry->ai_next) {
    const std::string bytes(reinterpret_cast<const char*>(entry->ai_addr), entry->ai_addrlen);
    if (std::count(seen.begin(), seen.end(), bytes) > 0) continue;
    seen.push_back(bytes);
    const int socket = ListenOn(*entry, listener->port_);
    if (socket < 0) error = -socket;
    if (socket >= 0) listener->sockets_.push_back({.fd = socket, .events = POLLIN, .revents = 0});
  }
  if (!listener->sockets_.empty() && error != EADDRINUSE) return listener;
  return absl::FailedPreconditionError(absl::StrCat(
      "cannot listen on ", ToString(address), ": ",
      error == EADDRINUSE ? "another program is using the port" : std::strerror(error), "."));
}

Listener::~Listener() {
  stopping_ = true;
  for (const pollfd& socket : sockets_) shutdown(socket.fd, SHUT_RDWR);  // It ends the poll.
  thread_.Stop();
  for (const pollfd& socket : sockets_) close(socket.fd);
}

void Listener::Start(int spare, std::function<void(int)> on_connection) {
  spare_ = spare;
  on_connection_ = std::move(on_connection);
  thread_.Post([this] { AcceptNext(); });
}

void Listener::AcceptNext() {
  poll(sockets_.data(), sockets_.size(), -1);
  if (stopping_) return;
  for (const pollfd& socket : sockets_) {
    const int accepted = accept4(socket.fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (accepted < 0 && (errno == EAGAIN || errno == ECONNABORTED || errno == EINTR)) continue;
    if (accepted >= 0 && accepted < DescriptorLimit() - spare_) {
      SetOption(accepted, IPPROTO_TCP, TCP_NODELAY, 1);
      on_connection_(accepted);
      continue;
    }
    if (absl::Now() - warned_ > kBetweenWarnings && !stopping_) {
      warned_ = absl::Now();
      LogWarning("turning connections away on port ", port_, ": the limit of ", DescriptorLimit(),
                 " open files is reached. Raise it, with ulimit -n or LimitNOFILE.");
    }
    if (accepted >= 0) close(accepted);
    if (accepted < 0) absl::SleepFor(kAcceptPause);
  }
  thread_.Post([this] { AcceptNext(); });
}

}  // namespace mixsense
