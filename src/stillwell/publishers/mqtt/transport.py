"""The bytes to and from a broker: over TCP, TLS or a WebSocket."""

import select
import socket
import time
from typing import TYPE_CHECKING

from stillwell.publishers.contract import LinkError
from stillwell.publishers.mqtt.packets import ProtocolError
from stillwell.publishers.mqtt_settings import MqttSettings, broker_address

if TYPE_CHECKING:
    from stillwell.publishers.mqtt.websocket import WebSocket

CONNECT_TIMEOUT = 15.0  # a cellular modem may have to wake first
# More than a TLS record holds, so that a read leaves nothing decrypted where `poll` cannot see it.
_LARGEST_READ = 32_768


class Transport:
    """Once it is open, only `receive` waits."""

    def __init__(self, settings: MqttSettings) -> None:
        """Raises LinkError."""
        self._address = broker_address(settings.url)
        self.broker = f"the broker at {self._address.host}:{self._address.port}"
        self.is_lost = False
        self._unsent = bytearray()
        self._not_ready: tuple[type[OSError], ...] = (BlockingIOError,)
        self._websocket: WebSocket | None = None
        # poll, because select fails on descriptors above 1023.
        self._watched = select.poll()
        self._wake: socket.socket | None = None
        self._socket = self._open(settings)

    def _open(self, settings: MqttSettings) -> socket.socket:
        context = None
        if settings.uses_tls:
            from stillwell.publishers.mqtt import tls

            context = tls.context_for(settings)
            self._not_ready = tls.NOT_READY
        connection = self._reach()
        try:
            if context:
                connection = tls.secured(context, connection, self._address.host, self.broker)
            if self._address.path is not None:
                self._websocket = self._upgrade(connection)
        except (OSError, ProtocolError) as error:
            connection.close()
            raise LinkError(
                f"{self.broker} breaks off the handshake ({error}); check that the port is for "
                f"{settings.url.partition(':')[0]}://, any path in `url`, and `cert_file`"
            ) from error
        connection.setblocking(False)
        return connection

    def _reach(self) -> socket.socket:
        host, port, _ = self._address
        try:
            connection = socket.create_connection((host, port), CONNECT_TIMEOUT)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise LinkError(
                f"cannot reach {self.broker} ({error.strerror or error}); "
                "check url, the network and the broker"
            ) from error
        return connection

    def _upgrade(self, connection: socket.socket) -> "WebSocket":
        from stillwell.publishers.mqtt.websocket import WebSocket

        websocket = WebSocket(self._address)
        connection.sendall(websocket.outgoing)
        websocket.outgoing.clear()
        deadline = time.monotonic() + CONNECT_TIMEOUT
        while not websocket.is_open:
            data = connection.recv(_LARGEST_READ)
            if not data or time.monotonic() > deadline:
                raise ProtocolError("it opens no WebSocket")
            websocket.receive(data)
        return websocket

    def add(self, packet: bytes) -> None:
        """It goes at the next `flush`, in one write with any others."""
        self._unsent += self._websocket.wrapped(packet) if self._websocket else packet

    def flush(self) -> None:
        """Write what the socket takes. A failure shows in `receive`, after what has come."""
        try:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]
        except self._not_ready:
            return
        except OSError:
            # Half a packet may have gone, so nothing more can.
            self._unsent.clear()
            self._shut_down()

    def _shut_down(self) -> None:
        try:
            # Not TLS's own, which would drop the keys to what is still to be read.
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)
        except OSError:
            return

    def _watch(self, wake: socket.socket | None) -> None:
        if wake is not self._wake:
            self._wake = wake
            self._watched = select.poll()
            if wake is not None:
                self._watched.register(wake, select.POLLIN)
        writing = select.POLLOUT if self._unsent else 0
        self._watched.register(self._socket, select.POLLIN | writing)

    def receive(self, wake: socket.socket | None, timeout: float) -> bytes:
        """Wait until something happens, `wake` is readable or time is up. Raises ProtocolError."""
        self._watch(wake)
        ready = self._watched.poll(max(0.0, timeout) * 1000)
        events = dict(ready).get(self._socket.fileno(), 0)
        data = self._read() if events & ~select.POLLOUT else b""
        if events & select.POLLOUT:
            self.flush()
        return data

    def _read(self) -> bytes:
        try:
            data = self._socket.recv(_LARGEST_READ)
        except self._not_ready:
            return b""
        except OSError:
            data = b""
        if not data:
            self.is_lost = True
        if websocket := self._websocket:
            data = websocket.receive(data)
            self.is_lost |= websocket.is_closed
            self._unsent += websocket.outgoing
            websocket.outgoing.clear()
        return data

    def close(self) -> None:
        self._socket.close()
