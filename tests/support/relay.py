"""A poor link to a broker."""

import select
import socket
import threading
import time
from contextlib import contextmanager, suppress

_HEADERS = 52  # of IP and TCP
_PACKET_ROOM = 1400
_CONNACK = 0x20


class Relay:
    """Its attributes can be changed while it runs."""

    def __init__(self, port):
        self.swallowing = threading.Event()  # it passes nothing, and closes nothing
        self.is_down = False
        self.closes_on = None  # bytes, as a broker does on a topic that it denies
        self.closes_after_greeting = 0  # so many connections
        self.bytes_a_second = None  # towards the broker
        self.connected_at = []
        self.wire_bytes = 0  # with each packet's headers, and an acknowledgement of each answer
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._peers = {}
        self._near = set()
        self._doomed = set()
        self._cut = threading.Event()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def cut(self):
        """Returns once every connection is closed."""
        self._cut.set()
        while self._cut.is_set() and self._thread.is_alive():
            time.sleep(0.005)

    def _run(self):
        while not self._done.is_set():
            if self._cut.is_set() or self.is_down:
                for end in list(self._near):
                    self._close(end)
                self._cut.clear()
            for end in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._peers and not self._pass_on(end):
                    self._close(end)

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self._port))
        except OSError:
            near.close()
            return
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers.update({near: far, far: near})
        self._near.add(near)
        self.connected_at.append(time.monotonic())
        if self.is_down:
            self._close(near)

    def _pass_on(self, end):
        is_near = end in self._near
        rate = self.bytes_a_second if is_near else None
        with suppress(OSError):
            data = end.recv(rate // 10 if rate else 65536)
            if not data or end in self._doomed:
                return False
            if is_near and self.closes_on and self.closes_on in data:
                return False
            if self.closes_after_greeting and not is_near and data[0] == _CONNACK:
                self.closes_after_greeting -= 1
                self._doomed.add(self._peers[end])
            packets = -(-len(data) // _PACKET_ROOM) + (not is_near)
            self.wire_bytes += len(data) + packets * _HEADERS
            if rate:
                time.sleep(len(data) / rate)
            if not self.swallowing.is_set():
                self._peers[end].sendall(data)
            return True
        return False

    def _close(self, end):
        other = self._peers.pop(end)
        del self._peers[other]
        self._near -= {end, other}
        end.close()
        other.close()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        for end in (self._listener, *self._peers):
            end.close()


@contextmanager
def relay(port):
    """A link to the broker that swallows traffic without closing while its event is set."""
    with Relay(port) as link:
        yield link.url, link.swallowing
