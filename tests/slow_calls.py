"""Clients that send part of a request, or take none of the reply. gRPC's own cannot do either."""

import socket
import struct

DATA, HEADERS, RST_STREAM, SETTINGS, PING, WINDOW_UPDATE = 0, 1, 3, 4, 6, 8
END_STREAM = ACK = 1
END_HEADERS = INITIAL_WINDOW_SIZE = 4
MAX_FRAME_SIZE = 5
FIRST_WINDOW, FIRST_FRAME_SIZE = 65_535, 16_384


def connect(address):
    host, _, port = address.rpartition(":")
    return socket.create_connection((host, int(port)), timeout=30)


class SlowCall:
    """One gRPC call on an HTTP/2 connection of its own. It announces a request of `size` bytes."""

    def __init__(self, address, method, size, token=None):
        self.socket = connect(address)
        self.trailers = None  # Their bytes, once the server has ended the call.
        self._windows = [FIRST_WINDOW, FIRST_WINDOW]  # Of the connection, and of the call.
        self._initial_window, self._frame_size = FIRST_WINDOW, FIRST_FRAME_SIZE
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        self._send_frame(SETTINGS, 0, 0, b"")
        headers = {":method": "POST", ":scheme": "http", ":path": f"/mixsense.v1.Mixsense/{method}",
                   ":authority": "localhost", "content-type": "application/grpc", "te": "trailers",
                   **({"authorization": f"Bearer {token}"} if token else {})}
        self._send_frame(HEADERS, END_HEADERS, 1, b"".join(
            bytes([0, len(name), *name.encode(), len(value), *value.encode()])
            for name, value in headers.items()))
        self.send(struct.pack(">BI", 0, size))

    @classmethod
    def unread(cls, address, method, request):
        """Sends the whole request, and then gives the server no room for a long reply."""
        data = request.SerializeToString()
        call = cls(address, method, len(data))
        call.send(data)
        call.finish()
        return call

    def send(self, data):
        """Sends more of the request, unless the server ends the call first."""
        data = memoryview(data)
        while data and self.trailers is None:
            if (count := min(len(data), self._frame_size, *self._windows)) <= 0:
                self._receive_frame()
                continue
            self._send_frame(DATA, 0, 1, bytes(data[:count]))
            self._windows = [window - count for window in self._windows]
            data = data[count:]

    def finish(self):
        self._send_frame(DATA, END_STREAM, 1, b"")

    def wait(self):
        """The trailers, in which an error's message stands as plain text."""
        while self.trailers is None:
            self._receive_frame()
        return self.trailers

    def close(self):
        self.socket.close()

    def _send_frame(self, kind, flags, stream, payload):
        self.socket.sendall(len(payload).to_bytes(3, "big")
                            + struct.pack(">BBI", kind, flags, stream) + payload)

    def _receive(self, count):
        data = b""
        while len(data) < count:
            data += (part := self.socket.recv(count - len(data)))
            assert part, "the server closed the connection"
        return data

    def _receive_frame(self):
        head = self._receive(9)
        kind, flags, stream = struct.unpack(">BBI", head[3:])
        payload = self._receive(int.from_bytes(head[:3], "big"))
        if kind == WINDOW_UPDATE:
            self._windows[stream] += int.from_bytes(payload, "big")
        elif kind == SETTINGS and not flags & ACK:
            settings = dict(struct.iter_unpack(">HI", payload))
            initial = settings.get(INITIAL_WINDOW_SIZE, self._initial_window)
            self._windows[1] += initial - self._initial_window
            self._initial_window = initial
            self._frame_size = settings.get(MAX_FRAME_SIZE, self._frame_size)
            self._send_frame(SETTINGS, ACK, 0, b"")
        elif kind == PING and not flags & ACK:
            self._send_frame(PING, ACK, 0, payload)
        elif kind == RST_STREAM or (kind == HEADERS and flags & END_STREAM):
            self.trailers = payload
