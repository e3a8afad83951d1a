"""Choosing what to listen to, tuning to it and setting the gain for it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivers.front_end import FrontEndError
from drivers.phaser.beamformer import PHASE_STATES
from drivers.phaser.board import Board
from drivers.phaser.pilot import pilot_band
from drivers.phaser.pluto import clips
from drivers.phaser.search import BAND_HZ, search_band, search_near
from drivers.phaser.tone import Tone
from estimators.arrays import ComplexArray, InputError, decibels, warn

# Over these beams, the mean power is the sum of the elements' powers, whatever the channel.
_ORTHOGONAL_BEAMS = [
    tuple(n * beam * PHASE_STATES // 4 % PHASE_STATES for n in range(8)) for beam in range(4)
]
# A beam on the source adds 6 dB to this, and the peaks of a wideband signal 12 dB more.
_TARGET_DB = -18.0
_GAIN_RANGE_DB = (-3, 71)
_COHERENCE_BINS = 32


class NoSourceError(FrontEndError):
    """The board works, as far as can be told, but hears nothing."""


class Signal(Protocol):
    """What the board is listening to.

    Attributes:
        kind: "tone", "wideband" or "pilot".
        frequency_hz: Its radio frequency, or that of its centre.
    """

    @property
    def kind(self) -> str: ...

    @property
    def frequency_hz(self) -> float: ...

    def retune(self) -> None:
        """Keep the signal within the band. Called between buffers."""

    def band(self, samples: ComplexArray) -> tuple[int, int] | None:
        """The first of the bins that hold it in this buffer and their number; None for all."""


@dataclass(frozen=True)
class Wideband:
    """A signal that stays where it is."""

    kind: str
    frequency_hz: float
    bins: tuple[int, int] | None = None

    def retune(self) -> None:
        pass

    def band(self, samples: ComplexArray) -> tuple[int, int] | None:
        return self.bins


def acquire(board: Board, frequency_hz: float | None) -> Signal:
    """The signal that the board's settings ask for, at or near `frequency_hz`."""
    settings = board.settings
    if settings.transmit or settings.signal == "wideband":
        if frequency_hz is None:
            raise InputError(
                "A wideband signal needs its centre. Give it like --frequency 10.4GHz."
            )
        return _pilot(board, frequency_hz) if settings.transmit else _external(board, frequency_hz)
    sighting = search_near(board, frequency_hz) if frequency_hz else None
    if not sighting and frequency_hz and settings.signal == "auto":
        _external(board, frequency_hz)
        coherent = _coherent(_under_each_beam(board))
        # A tone that came on after the first look is coherent too.
        sighting = search_near(board, frequency_hz) if coherent else None
        if coherent and not sighting:
            warn(
                f"There is a wideband signal at {frequency_hz / 1e9:.4f} GHz and no tone, so the "
                "whole band is used. Give --set signal=wideband to say so."
            )
            return _external(board, frequency_hz)
    if not sighting:
        sighting = search_band(board, frequency_hz)
        if not sighting:
            raise NoSourceError(
                f"There is no source: no tone was found from {BAND_HZ[0] / 1e9:.1f} to "
                f"{BAND_HZ[1] / 1e9:.1f} GHz.\n"
                "Switch the source on, check its battery, and face it to the array from a metre."
            )
        if frequency_hz:
            warn(
                f"There is no tone near {frequency_hz / 1e9:.4f} GHz, so the one at "
                f"{sighting.frequency_hz / 1e9:.4f} GHz is used."
            )
    return Tone(board, sighting, _set_gain(board))


def mean_level_db(board: Board) -> tuple[float, bool]:
    """The stronger chain's mean power against full scale, and whether any beam tried clips."""
    buffers = _under_each_beam(board)
    return _level_db(buffers), any(map(clips, buffers))


def _external(board: Board, frequency_hz: float) -> Wideband:
    board.change(centre_hz=frequency_hz)
    _set_gain(board)
    return Wideband("wideband", frequency_hz)


def _pilot(board: Board, frequency_hz: float) -> Wideband:
    settings = board.settings
    levels_db = {}
    # The vendor's sources disagree on which value picks which connector, so try both.
    for switch in (0, 1) if settings.tx_switch is None else (settings.tx_switch,):
        board.change(centre_hz=frequency_hz, tx_switch=switch)
        levels_db[switch] = _level_db(_under_each_beam(board))
    board.change(tx_switch=max(levels_db, key=lambda switch: levels_db[switch]))
    first, count = bins = pilot_band(settings.buffer_samples)
    power = np.mean(np.abs(np.fft.fft(_set_gain(board))) ** 2, axis=(0, 1))
    power = np.roll(power, -first)
    beside = np.concatenate([power[count : count + count // 4], power[-count // 4 :]])
    if np.median(power[:count]) < 1.5 * np.median(beside):
        raise NoSourceError(
            "The Pluto is transmitting, but the array does not hear its pilot.\n"
            "Connect an antenna to OUT1 or OUT2 and face it to the array, or raise tx_gain_db."
        )
    return Wideband("pilot", frequency_hz, bins)


def _set_gain(board: Board) -> list[ComplexArray]:
    """Fix the Pluto's gain for the run, and return buffers that were taken at it."""
    if board.settings.rx_gain_db is not None:
        board.change(gain_db=board.settings.rx_gain_db)
        return _under_each_beam(board)
    buffers = _under_each_beam(board)
    for _ in range(4):
        # A clipped level is an underestimate.
        error_db = _TARGET_DB - _level_db(buffers) - 6 * any(map(clips, buffers))
        gain_db = int(np.clip(round(board.setup.gain_db + error_db), *_GAIN_RANGE_DB))
        if abs(gain_db - board.setup.gain_db) < 2:
            break
        board.change(gain_db=gain_db)
        buffers = _under_each_beam(board)
    return buffers


def _under_each_beam(board: Board) -> list[ComplexArray]:
    buffers = []
    for states in _ORTHOGONAL_BEAMS:
        board.change(states=states)
        buffers.append(board.read())
    return buffers


def _level_db(buffers: list[ComplexArray]) -> float:
    return decibels(np.var(buffers, axis=2).mean(axis=0).max())


def _coherent(buffers: list[ComplexArray]) -> bool:
    """Whether the two chains share a signal over part of the band. Their noise is their own."""
    bins = np.fft.fft(np.array(buffers) * np.hanning(buffers[0].shape[1]))
    groups = bins.shape[2] // _COHERENCE_BINS
    bins = bins[:, :, : groups * _COHERENCE_BINS].reshape(len(buffers), 2, groups, -1)
    # Phases alone, so that DC or a spur counts as the few bins that it is.
    turns = np.exp(1j * np.angle(bins[:, 0] * bins[:, 1].conj()))
    return bool(np.sum(np.abs(turns.mean(axis=2)) > 0.6) >= 2)
