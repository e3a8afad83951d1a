"""Updates from the estimator to any number of viewers, none of which can slow it."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from hil import limits
from hil.errors import RunError
from hil.stream.sockets import HEARTBEAT_S, REDIAL_S, Security, Sockets, receive
from hil.stream.wire import Decoder, MessageError, encode
from hil.update import Side, Status, Update

_QUEUE = 4 * limits.ESTIMATORS
_decode: Decoder[Update | Status] = Decoder(Update | Status)


class Publisher:
    """An XPUB socket that repeats the latest updates for each viewer that joins."""

    def __init__(self, sockets: Sockets, address: str) -> None:
        self.socket, self.address = sockets.bind(zmq.XPUB, address, _QUEUE)
        self.socket.xpub_verbose = True
        self._latest: dict[str, bytes] = {}
        self._status = Status()
        self._next_beat = 0.0

    def publish(self, update: Update) -> None:
        self._latest[update.estimator] = encode(update)
        self.socket.send(self._latest[update.estimator])

    def forget(self) -> None:
        """A new run has begun."""
        self._latest.clear()

    def serve(self, status: Status) -> None:
        """Greet new viewers, and send the heartbeat when it is due or has news."""
        joined = False
        for _ in range(_QUEUE):
            if (request := receive(self.socket)) is None:
                break
            joined |= request[:1] == b"\x01"
        news = (status.run, status.ended) != (self._status.run, self._status.ended)
        if not (joined or news or time.monotonic() >= self._next_beat):
            return
        # A viewer that fell behind has lost updates, and no later one will make up for the last.
        if joined or (status.ended and not news):
            for data in self._latest.values():
                self.socket.send(data)
        self.socket.send(encode(status))
        self._status, self._next_beat = status, time.monotonic() + HEARTBEAT_S


class Subscriber:
    """A viewer's socket. It passes on each update once, and skips what is malformed.

    Attributes:
        latest: The newest update of each estimator in the current run.
        status: The newest heartbeat.
        rejected: How many messages it has skipped.
    """

    def __init__(self, sockets: Sockets, address: str) -> None:
        self._sockets, self._address = sockets, address
        self._heard = time.monotonic()
        self._dial()
        self.latest: dict[str, Update] = {}
        self.status = Status()
        self.rejected = 0

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard

    @property
    def finished(self) -> bool:
        """Whether the run is over, and all that it left has been passed on."""
        final = {name for name, update in self.latest.items() if update.final}
        whole = bool(final) and all(final >= set(u.estimators) for u in self.latest.values())
        return self.status.ended and (whole or self.status.error is not None)

    def receive(self, timeout_s: float) -> Update | Status | None:
        """The next news, or None if there is none within the timeout."""
        if not self._socket.poll(int(1e3 * timeout_s)):
            if time.monotonic() - max(self._heard, self._dialled) > REDIAL_S:
                self._socket.close()
                self._dial()
            return None
        try:
            message = _decode(receive(self._socket) or b"")
            check(message)
        except MessageError:
            self.rejected += 1
            return None
        self._heard = time.monotonic()
        if message.run and any(update.run != message.run for update in self.latest.values()):
            self.latest.clear()
        if isinstance(message, Status):
            self.status = message
            return message
        if message.run != self.status.run:
            self.status = Status(run=message.run)
        last = self.latest.get(message.estimator)
        if last and (last.final, last.frames) >= (message.final, message.frames):
            return None
        self.latest[message.estimator] = message
        return message

    def _dial(self) -> None:
        self._socket = self._sockets.connect(zmq.SUB, self._address, _QUEUE)
        self._socket.subscribe(b"")
        self._dialled = time.monotonic()


def subscribe(
    address: str,
    *,
    keys: str | Path | None = None,
    insecure: bool = False,
    timeout_s: float = math.inf,
) -> Iterator[Update]:
    """The updates of the estimator's current run, or its last or first, up to the final ones.

    Args:
        address: Where the estimator publishes, such as `tcp://127.0.0.1:5702`.
        keys: A client's folder from `hil keys`.
        insecure: Whether to go beyond loopback without keys.
        timeout_s: How long to put up with a silent estimator. A live one speaks twice a second.

    Raises:
        RunError: If the run ended badly, or the estimator is silent for too long.
    """
    with Sockets(Security(Path(keys) if keys else None, insecure)) as sockets:
        subscriber = Subscriber(sockets, address)
        while not subscriber.finished:
            if isinstance(message := subscriber.receive(HEARTBEAT_S), Update):
                yield message
            elif subscriber.silent_s > timeout_s:
                raise RunError(f"The estimator at {address} has been silent for {timeout_s:g} s.")
    if subscriber.status.error:
        raise RunError(subscriber.status.error)


def check(message: Update | Status) -> None:
    """Raise `MessageError` for a message that a viewer could not show."""
    if isinstance(message, Status):
        numbers: list[float | None] = [message.quiet_s]
    else:
        numbers = [message.time_s, message.eta, message.nmse_db, message.prediction_error_db]
        numbers += [message.measured_gain_db, message.predicted_gain_db]
        numbers += [message.health.frame_rate_hz, message.health.latency_s]
        numbers += [value for path in message.paths for value in vars(path).values()]
        numbers += [v for point in message.history for v in (point.eta, point.measured_gain_db)]
        _check_arrays(message)
    if not all(number is None or math.isfinite(number) for number in numbers):
        raise MessageError("a number is not finite")


def _check_arrays(update: Update) -> None:
    sides = [side for side in (update.receive, update.transmit) if side]
    matrices = [update.analog, update.baseband]
    matrices += [matrix for side in sides for matrix in (side.factor, side.precoder)]
    if not (
        all(matrix.ndim == 2 and matrix.dtype.kind == "c" for matrix in matrices)
        and all(np.isfinite(matrix).all() for matrix in matrices)
        and all(map(_is_consistent, sides))
        and update.analog.shape == (len(update.receive.factor), len(update.baseband))
        and update.estimator in update.estimators[: limits.ESTIMATORS]
    ):
        raise MessageError("its arrays do not fit together")


def _is_consistent(side: Side) -> bool:
    antennas, positions = len(side.factor), side.positions
    return antennas == len(side.precoder) <= limits.ANTENNAS and (
        positions is None
        or (
            positions.dtype.kind == "f"
            and len(positions) == antennas
            and positions.size <= 3 * antennas
            and bool(np.isfinite(positions).all())
        )
    )
