"""The channel behind a Client, and the rule for trying again."""

import ipaddress
import random
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import grpc

from .errors import InvalidArgument, Unavailable, error_for
from .v1 import service_pb2, service_pb2_grpc

# Enough for a server that a script started a moment ago, and short for a person who mistyped.
FIRST_CONTACT_SECONDS = 1.0
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 1.0
# gRPC reports a stream that a proxy or a stopping server has cut under one of these codes. The
# server's own errors of these codes come with details.
CUT_CODES = ("INTERNAL", "UNKNOWN", "CANCELLED")
DETAILS_KEY = "grpc-status-details-bin"

CHANNEL_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.min_reconnect_backoff_ms", 5_000),  # In truth the timeout for connecting.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    ("grpc.dns_ares_query_timeout", 4_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.enable_retries", 0),
]

PathLike = str | Path


def _is_loopback(server: str) -> bool:
    host = server.rpartition(":")[0].strip("[]")
    try:
        return host == "::1" or ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_passing(error: Any) -> bool:
    code = error.code().name
    has_details = any(key == DETAILS_KEY for key, _ in error.trailing_metadata() or ())
    return code == "UNAVAILABLE" or (code in CUT_CODES and not has_details)


def _noting_failure(requests: Iterator[Any], failures: list[Exception]) -> Iterator[Any]:
    """gRPC reads requests on a thread of its own, and would report an exception as a cut."""
    try:
        yield from requests
    except Exception as error:
        failures.append(error)


class Connection:
    def __init__(self, server: str, token: str | None, tls: bool,
                 pem_files: tuple[PathLike | None, PathLike | None, PathLike | None],
                 insecure: bool, retry_timeout: float) -> None:
        """`pem_files` are the authorities, this client's key and its certificate."""
        tls = tls or any(pem_files)
        if bool(pem_files[1]) != bool(pem_files[2]):
            raise InvalidArgument("tls_cert and tls_key go together. Give both.")
        if token and not (token.isascii() and token.isprintable()):
            raise InvalidArgument("the token must be printable ASCII")
        if token and not (tls or insecure or _is_loopback(server)):
            raise InvalidArgument(f"the token would travel to {server} unencrypted. "
                                  "Give tls=True or tls_ca, or else insecure=True.")
        self.server = server
        self._options = [*CHANNEL_OPTIONS,
                         ("grpc.enable_http_proxy", int(not _is_loopback(server)))]
        pems = [Path(file).read_bytes() if file else None for file in pem_files]
        self._credentials = grpc.ssl_channel_credentials(*pems) if tls else None
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._retry_timeout = retry_timeout
        self._reached = False
        self._lock = threading.Lock()
        self._channels: list[grpc.Channel] = []  # The one in use comes last. Empty once closed.
        self._open_channel()

    def close(self) -> None:
        with self._lock:
            while self._channels:
                self._channels.pop().close()

    def call(self, rpc: str, **fields: Any) -> Any:
        request = getattr(service_pb2, rpc + "Request")(**fields)
        [reply] = self._retry(lambda: [getattr(self.stub, rpc)(request, metadata=self._metadata)])
        return reply

    def pages(self, rpc: str, items: str, **fields: Any) -> Iterator[Any]:
        token = ""
        while True:
            page = self.call(rpc, page_token=token, **fields)
            yield from getattr(page, items)
            if not (token := page.next_page_token):
                return

    def stream(self, rpc: str, make_request: Callable[[], Any],
               forever: bool = False) -> Iterator[Any]:
        """A stream's replies. After a break, `make_request` says where to go on."""
        def attempt() -> Iterator[Any]:
            request = make_request()
            failures: list[Exception] = []
            if isinstance(request, Iterator):
                request = _noting_failure(request, failures)
            replies = getattr(self.stub, rpc)(request, metadata=self._metadata)
            try:
                yield from replies
            finally:
                replies.cancel()
            if failures:
                raise failures[0]
        return self._retry(attempt, forever)

    def _open_channel(self) -> None:
        self.channel = (grpc.secure_channel(self.server, self._credentials, self._options)
                        if self._credentials else grpc.insecure_channel(self.server, self._options))
        stub = service_pb2_grpc.MixsenseStub(self.channel)
        stub.IngestStream = self.channel.stream_stream(  # It takes encoded requests.
            "/mixsense.v1.Mixsense/IngestStream",
            response_deserializer=service_pb2.IngestResponse.FromString)
        self.stub = stub
        self._channels.append(self.channel)
        self._opened = time.monotonic()

    def _is_connected(self) -> bool:
        """Takes at most a quarter of a second. Call it with the lock."""
        ready = grpc.channel_ready_future(self.channel)
        try:
            ready.result(timeout=0.25)
        except grpc.FutureTimeoutError:
            ready.cancel()
        return not ready.cancelled()

    def _look_again(self) -> None:
        """Notes whether a server is there; if none is, asks for its name afresh.

        While a name has no address, a channel asks for it ever more rarely.
        """
        with self._lock:
            if not self._channels:
                return
            if self._is_connected():
                self._reached = True
            elif self._reached and time.monotonic() - self._opened > LONGEST_PAUSE:
                # Another thread may be about to start a call on the last one, so that stays.
                while len(self._channels) > 1:
                    self._channels.pop(0).close()
                self._open_channel()

    def _retry(self, attempt: Callable[[], Any], forever: bool = False) -> Iterator[Any]:
        since, pause = None, FIRST_PAUSE
        while True:
            try:
                for reply in attempt():
                    self._reached, since, pause = True, None, FIRST_PAUSE
                    yield reply
                return
            except grpc.RpcError as error:
                code, message, passing = error.code().name, error.details(), _is_passing(error)
            if not passing:
                self._reached = True
                raise error_for(code, message or "")
            since = since or time.monotonic()
            waited = time.monotonic() - since
            if waited > FIRST_CONTACT_SECONDS:
                self._look_again()
                if not self._reached:
                    raise Unavailable(f"no server answers at {self.server} ({message}). "
                                      "Check the address, and whether the server uses TLS.")
            if not forever and waited >= self._retry_timeout:
                raise Unavailable(f"{self.server}: {message}")
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)
