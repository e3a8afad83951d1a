"""The checks of `hil doctor`, in order, each with its finding and its remedy."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from drivers.front_end import FrontEndError
from drivers.phaser import measurements
from drivers.phaser.board import Board
from drivers.phaser.connection import vendor_library
from drivers.phaser.profile import Profile
from drivers.phaser.settings import MOST_STALE_BUFFERS
from drivers.phaser.signals import Signal, acquire, mean_level_db
from drivers.phaser.tone import Tone
from estimators.arrays import BoolArray, FloatArray

_FIRST_SETTLING_S = 1.0
_DEAD_BELOW_DB = 15.0
_WEAKEST_LEVEL_DB = -50.0
_STEP_TOLERANCE_DEG = 20.0
_UNEXPECTED = " This is not the default, so runs need the profile."
_HOLD_STILL = "Keep the source and the room still, bring the source closer, and try again."


@dataclass(frozen=True)
class Check:
    """What one check found. It failed if it has a remedy."""

    name: str
    finding: str
    remedy: str | None = None


Report = Callable[[Check], None]


class _CannotGoOnError(Exception):
    """A check failed that the later ones rest on."""


def examine(
    board: Board, expected_hz: float | None, report: Report
) -> tuple[Profile, Signal] | None:
    """Run the checks. Returns what they found, or None if one failed that the rest depend on."""
    try:
        _check_connections(board, report)
        # The lag is not known yet, so allow for the longest.
        with board.discarding(MOST_STALE_BUFFERS):
            return _check_signal_path(board, expected_hz, report)
    except _CannotGoOnError:
        return None


@contextmanager
def _failing_as(name: str, report: Report) -> Iterator[None]:
    try:
        yield
    except FrontEndError as error:
        finding, _, remedy = str(error).partition("\n")
        report(Check(name, finding, remedy or "Mend that, and run hil doctor again."))
        raise _CannotGoOnError from None


def _check_connections(board: Board, report: Report) -> None:
    with _failing_as("libiio", report):
        report(Check("libiio", f"Loaded, with pyadi-iio {vendor_library().__version__}."))
    failed = False
    for role in ("Pluto", "Phaser"):
        try:
            with _failing_as(f"{role} connection", report):
                board.reach(role)
                report(Check(f"{role} connection", f"A {role} answers at {board.uris[role]}."))
        except _CannotGoOnError:
            failed = True
    if failed:
        raise _CannotGoOnError
    with _failing_as("two channels", report):
        board.open_pluto()
        report(Check("two channels", "The Pluto has both receive channels."))


def _check_signal_path(
    board: Board, expected_hz: float | None, report: Report
) -> tuple[Profile, Signal]:
    with _failing_as("source", report):
        # The elements' gains have just been set, and how long they take is not known yet.
        board.change()
        time.sleep(_FIRST_SETTLING_S)
        signal = acquire(board, expected_hz)
        report(Check("source", _describe(signal, board)))
    with _failing_as("level", report):
        report(_level(board))
    with _failing_as("settling", report):
        board.settle_s = _check_settling(measurements.settling_s(board, signal), report)
    with _failing_as("elements", report):
        powers = measurements.element_powers(board, signal)
        live = _check_elements(powers, report)
    with _failing_as("chain order", report):
        swap_chains = _check_chains(powers, live, report)
    pair = int(powers[:, 0].argmax()), int(powers[:, 1].argmax())
    with _failing_as("phase sign", report):
        conjugate = _check_sign(measurements.phase_step_deg(board, signal, pair), report)
    with _failing_as("buffer lag", report):
        lag = measurements.stale_buffers(board, signal, pair)
        if lag is None:
            raise FrontEndError(
                f"A phase step has not settled after {MOST_STALE_BUFFERS} buffers.\n{_HOLD_STILL}"
            )
        finding = f"{lag} stale buffer{'s' * (lag != 1)} after a change."
        report(Check("buffer lag", finding + _UNEXPECTED * (lag > 1)))
    profile = Profile(
        phaser_uri=board.uris["Phaser"],
        sdr_uri=board.uris["Pluto"],
        serial=board.serial,
        frequency_hz=round(signal.frequency_hz, -3),
        swap_chains=swap_chains,
        conjugate=conjugate,
        stale_buffers=lag,
        settle_s=board.settle_s,
        dead_elements=tuple((np.flatnonzero(~live) + 1).tolist()),
    )
    return profile, signal


def _describe(signal: Signal, board: Board) -> str:
    place = f"at {signal.frequency_hz / 1e9:.4f} GHz"
    if isinstance(signal, Tone):
        return f"A tone {place}. The spectrum is {'not ' * (signal.sighting.side < 0)}inverted."
    if signal.kind == "pilot":
        return f"The pilot is heard {place}, with tx_switch {board.setup.tx_switch}."
    return f"A wideband signal {place}."


def _level(board: Board) -> Check:
    level_db, clipped = mean_level_db(board)
    finding = f"{level_db:.0f} dB of full scale, at a gain of {board.setup.gain_db} dB."
    if clipped or level_db > -8:
        remedy = "Move the source away or turn it aside, or lower rx_gain_db if you set it."
        return Check("level", f"{finding} A beam on the source clips.", remedy)
    if level_db < _WEAKEST_LEVEL_DB:
        remedy = "Bring the source closer, or raise rx_gain_db if you set it."
        return Check("level", f"{finding} That is too weak.", remedy)
    return Check("level", finding)


def _check_settling(settling_s: float | None, report: Report) -> float:
    """The time to wait after a change of level, with a margin."""
    if settling_s is None:
        raise FrontEndError(
            "The level does not follow the elements going off and on.\n"
            "Check that the signal comes through the array, and that the source is steady."
        )
    delay = f"after {settling_s:.2f} s" if settling_s else "at once"
    report(Check("settling", f"The level follows the elements' switches {delay}."))
    return round(1.5 * settling_s, 2)


def _check_elements(powers: FloatArray, report: Report) -> BoolArray:
    levels_db = 10 * np.log10(powers.max(axis=1))
    levels_db -= np.median(np.sort(levels_db)[-4:])
    live = levels_db > -_DEAD_BELOW_DB
    if live.all():
        report(Check("elements", f"All 8 receive, within {np.ptp(levels_db):.1f} dB."))
        return live
    dead = ", ".join(map(str, np.flatnonzero(~live) + 1))
    finding = f"Dead: element{'s' * (len(dead) > 1)} {dead}, over {_DEAD_BELOW_DB:.0f} dB down."
    if not live.reshape(2, -1).any(axis=1).all():
        raise FrontEndError(
            f"{finding} That is a whole chain.\nCheck both cables from the Phaser to the Pluto."
        )
    remedy = "Move the source and try again, to rule out a null. Runs leave dead elements out."
    report(Check("elements", finding, remedy))
    return live


def _check_chains(powers: FloatArray, live: BoolArray, report: Report) -> bool:
    channels = powers.argmax(axis=1)
    first, second = set(channels[:4][live[:4]].tolist()), set(channels[4:][live[4:]].tolist())
    if len(first) > 1 or len(second) > 1 or first == second:
        raise FrontEndError(
            f"Elements 1 to 8 reach channels {', '.join(map(str, channels))}, not four to each.\n"
            f"Check both cables from the Phaser to the Pluto. {_HOLD_STILL}"
        )
    swapped = first == {0}
    finding = f"Elements 1 to 4 reach channel {first.pop()}, and 5 to 8 channel {second.pop()}."
    report(Check("chain order", finding + _UNEXPECTED * swapped))
    return swapped


def _check_sign(step_deg: float, report: Report) -> bool:
    finding = f"A step of +90° appears as {step_deg:+.0f}°"
    if abs(abs(step_deg) - 90) > _STEP_TOLERANCE_DEG:
        raise FrontEndError(f"{finding}.\n{_HOLD_STILL}")
    conjugate = step_deg < 0
    finding += f": the samples are {'not ' * (not conjugate)}conjugated."
    report(Check("phase sign", finding + _UNEXPECTED * (not conjugate)))
    return conjugate
