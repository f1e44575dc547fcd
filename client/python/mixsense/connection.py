"""The channel behind a Client, and the rule for trying again."""

import ipaddress
import random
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

CHANNEL_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.min_reconnect_backoff_ms", 5_000),  # In truth the timeout for connecting.
    ("grpc.keepalive_time_ms", 60_000),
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
        options = CHANNEL_OPTIONS + [("grpc.enable_http_proxy", int(not _is_loopback(server)))]
        if tls:
            pems = (Path(file).read_bytes() if file else None for file in pem_files)
            self.channel = grpc.secure_channel(server, grpc.ssl_channel_credentials(*pems), options)
        else:
            self.channel = grpc.insecure_channel(server, options)
        self.server = server
        self.stub = service_pb2_grpc.MixsenseStub(self.channel)
        self.stub.IngestStream = self.channel.stream_stream(  # It takes encoded requests.
            "/mixsense.v1.Mixsense/IngestStream",
            response_deserializer=service_pb2.IngestResponse.FromString)
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._retry_timeout = retry_timeout
        self._reached = False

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
            replies = getattr(self.stub, rpc)(make_request(), metadata=self._metadata)
            try:
                yield from replies
            finally:
                replies.cancel()
        return self._retry(attempt, forever)

    def _retry(self, attempt: Callable[[], Any], forever: bool = False) -> Iterator[Any]:
        since, pause = None, FIRST_PAUSE
        while True:
            try:
                for reply in attempt():
                    self._reached, since, pause = True, None, FIRST_PAUSE
                    yield reply
                return
            except grpc.RpcError as error:
                code, message = error.code().name, error.details() or ""
            # A server that is shutting down may cancel what is still open.
            if code not in ("UNAVAILABLE", "CANCELLED"):
                self._reached = True
                raise error_for(code, message)
            self._reached |= not message.startswith(("failed to connect", "DNS resolution"))
            since = since or time.monotonic()
            if not self._reached and time.monotonic() - since > FIRST_CONTACT_SECONDS:
                raise Unavailable(f"no server answers at {self.server} ({message}). "
                                  "Check the address, and whether the server uses TLS.")
            if not forever and time.monotonic() - since >= self._retry_timeout:
                raise Unavailable(f"{self.server}: {message}")
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)
