"""iiod's text protocol on a loopback port, with a thread for each connection."""

import errno
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, Protocol

from estimators.arrays import InputError
from sim_backend.twin.description import Device, context_xml

HOST = "127.0.0.1"
_LINE_BYTES, _VALUE_BYTES, _BUFFER_SAMPLES, _KERNEL_BUFFERS = 1024, 2**16, 2**22, 64


@dataclass(eq=False)
class Stream:
    """An open buffer: its device, its length in samples, and which channels it carries."""

    device: Device
    samples: int
    mask: int
    cyclic: bool

    @property
    def size_bytes(self) -> int:
        return 2 * self.samples * self.mask.bit_count()


class Hardware(Protocol):
    """What stands behind a server. ValueError and OSError become error replies."""

    def before(self, server: "Server", command: str) -> None:
        """Called for each command. Raising ConnectionError drops the connection."""

    def write(self, device: Device, scope: str, attribute: str, value: str) -> None: ...

    def set_buffer_count(self, device: Device, count: int) -> None: ...

    def open(self, stream: Stream) -> None: ...

    def fill(self, stream: Stream) -> bytes: ...

    def play(self, stream: Stream, data: bytes) -> None: ...

    def release(self, stream: Stream) -> None: ...


class Server:
    """One iiod.

    Attributes:
        uri: What a client connects to.
        round_trips: The number of commands that it has been sent.
    """

    def __init__(
        self, hardware: Hardware, devices: list[Device], attributes: dict[str, str], port: int
    ) -> None:
        try:
            self._listener = socket.create_server((HOST, port))
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
            raise InputError(f"Port {port} {cause}. Give another, or 0 for a free one.") from None
        self._address = self._listener.getsockname()
        self.uri = f"ip:{HOST}:{self._address[1]}"
        self.round_trips = 0
        self.hardware = hardware
        self.devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        self.xml = context_xml(self.devices, attributes)
        self._connections: set[socket.socket] = set()
        self._stopped = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def start(self) -> None:
        self._acceptor.start()

    def stop(self) -> None:
        """Drop every connection, and refuse new ones."""
        self._stopped = True
        if self._acceptor.is_alive():
            # Closing a socket does not wake a thread that waits on it.
            with suppress(OSError):
                socket.create_connection(self._address).close()
            self._acceptor.join()
        self._listener.close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        while not self._stopped:
            with suppress(ConnectionError):
                connection, _ = self._listener.accept()
                self._connections.add(connection)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        with suppress(OSError), connection, connection.makefile("rb") as reader:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _Client(self, reader, connection.sendall).serve()
        self._connections.discard(connection)


class _Client:
    """One connection. It may own one open buffer, which closes with it."""

    def __init__(self, server: Server, reader: BinaryIO, send: Callable[[bytes], None]) -> None:
        self._server, self._hardware = server, server.hardware
        self._reader, self._send = reader, send
        self._stream: Stream | None = None

    def serve(self) -> None:
        try:
            while line := self._reader.readline(_LINE_BYTES):
                words = line.decode("ascii", "replace").split()
                if words[:1] == ["EXIT"]:
                    return
                if words:
                    self._server.round_trips += 1
                    self._send(self._reply(words[0], words[1:]))
        finally:
            self._close()

    def _reply(self, command: str, words: list[str]) -> bytes:
        try:
            value = self._payload(int(words[-1]), _VALUE_BYTES) if command == "WRITE" else b""
            self._hardware.before(self._server, command)
            return self._execute(command, words, value)
        except ConnectionError:
            raise
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)
        except KeyError:
            return b"%d\n" % -errno.ENOENT
        except (ValueError, IndexError):
            return b"%d\n" % -errno.EINVAL

    def _execute(self, command: str, words: list[str], value: bytes) -> bytes:
        devices, stream = self._server.devices, self._stream
        match command, words:
            case "WRITE", [device, *scope, attribute, _]:
                if attribute not in devices[device].values[" ".join(scope)]:
                    raise KeyError(attribute)
                text = value.rstrip(b"\0").decode("ascii").strip()
                self._hardware.write(devices[device], " ".join(scope), attribute, text)
                return b"%d\n" % len(value)
            case "READBUF", [_, size] if stream and int(size) == stream.size_bytes:
                data = self._hardware.fill(stream)
                end = b"0\n" if len(data) < stream.size_bytes else b""
                return b"%d\n%08x\n%b%b" % (len(data), stream.mask, data, end)
            case "READ", [device, *scope, attribute]:
                return _counted(devices[device].values[" ".join(scope)][attribute].encode())
            case "PRINT", []:
                return _counted(self._server.xml)
            case "VERSION", []:
                return b"0.24.hiltwin\n"
            case "TIMEOUT", [_]:
                pass
            case "SET", [device, "BUFFERS_COUNT", count] if 0 < int(count) <= _KERNEL_BUFFERS:
                self._hardware.set_buffer_count(devices[device], int(count))
            case "OPEN", [device, samples, mask, *cyclic] if not stream:
                stream = Stream(devices[device], int(samples), int(mask, 16), bool(cyclic))
                fits = 0 < stream.samples <= _BUFFER_SAMPLES and 0 < stream.mask < 16
                if not (fits and stream.device.sample_format):
                    raise ValueError(words)
                self._hardware.open(stream)
                self._stream = stream
            case "WRITEBUF", [_, size] if stream:
                self._send(b"0\n")
                self._hardware.play(stream, self._payload(int(size), stream.size_bytes))
                return b"%d\n" % int(size)
            case "CLOSE", [_]:
                self._close()
            case _:
                raise ValueError(command)
        return b"0\n"

    def _payload(self, size: int, limit: int) -> bytes:
        if not 0 <= size <= limit or len(data := self._reader.read(size)) < size:
            # There is no telling where the next command starts.
            raise ConnectionAbortedError
        return data

    def _close(self) -> None:
        if self._stream:
            self._hardware.release(self._stream)
        self._stream = None


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
