"""Finding a tone by stepping the LO.

DC and the receiver's own spurs keep their bins from step to step, so the median over the steps is
the background. A line above it counts only if it then moves with the LO, as one from the air must.
"""

from dataclasses import dataclass

import numpy as np

from drivers.phaser.board import Board
from drivers.phaser.pluto import clips
from drivers.phaser.spectrum import (
    LINE_RATIO,
    cycles_per_sample,
    lines,
    noise_floor,
    power_spectrum,
    usable_bins,
)
from estimators.arrays import FloatArray

BAND_HZ = (10.0e9, 10.7e9)
# The rest are shares of the sample rate. Each frequency falls in the passband at two steps or more.
_STEP = 0.2
_HOMES = np.array([0.12, 0.155, 0.19, -0.12, -0.155, -0.19])
_NUDGE, _TOLERANCE = 0.065, 0.03
ROAMING = 0.05
# A Golay pair, one on each chain: whatever direction the one nulls, the other sees.
_WIDE_BEAM = (0, 0, 0, 64, 0, 0, 64, 0)
_FIRST_GAIN_DB, _LOWEST_GAIN_DB, _HIGH_GAIN_DB = 20, -3, 45
_MOST_CANDIDATES = 12


@dataclass(frozen=True)
class Sighting:
    """A tone that the board has been left tuned to.

    Attributes:
        frequency_hz: Its radio frequency.
        home: Where the LO puts it, in cycles a sample: clear of DC and of spurs.
        side: 1 if it rises with the LO, which is an inverted spectrum. Otherwise −1.
    """

    frequency_hz: float
    home: float
    side: int


@dataclass(frozen=True)
class _Line:
    centre_hz: float
    offset_hz: float
    power: float


def search_near(board: Board, frequency_hz: float) -> Sighting | None:
    """The tone within two thirds of the sample rate of `frequency_hz`, if there is one."""
    steps = _STEP * board.settings.sample_rate_hz * np.arange(-2, 3)
    return _search(board, frequency_hz + steps, frequency_hz)


def search_band(board: Board, expected_hz: float | None) -> Sighting | None:
    """The strongest tone in the band, or of several about as strong, the nearest one."""
    step_hz = _STEP * board.settings.sample_rate_hz
    return _search(board, np.arange(BAND_HZ[0], BAND_HZ[1] + step_hz, step_hz), expected_hz)


def _search(board: Board, centres_hz: FloatArray, expected_hz: float | None) -> Sighting | None:
    spectra, clipped = _sweep(board, centres_hz, _FIRST_GAIN_DB)
    if clipped:
        spectra, _ = _sweep(board, centres_hz, _LOWEST_GAIN_DB)
    found = _confirmed(board, centres_hz, spectra, expected_hz)
    if found or clipped:
        return found
    return _confirmed(board, centres_hz, _sweep(board, centres_hz, _HIGH_GAIN_DB)[0], expected_hz)


def _sweep(board: Board, centres_hz: FloatArray, gain_db: int) -> tuple[FloatArray, bool]:
    board.change(centre_hz=float(centres_hz[0]), gain_db=gain_db, states=_WIDE_BEAM)
    spectra, clipped = zip(*(_look(board, centre_hz) for centre_hz in centres_hz), strict=True)
    return np.array(spectra), any(clipped)


def _look(board: Board, centre_hz: float) -> tuple[FloatArray, bool]:
    if board.signalled:
        # A program that only notes Ctrl-C would not get to act on it until the sweep was over.
        raise KeyboardInterrupt
    board.change(centre_hz=float(centre_hz))
    samples = np.vstack([board.read(), board.read()])
    return power_spectrum(samples), clips(samples)


def _confirmed(
    board: Board, centres_hz: FloatArray, spectra: FloatArray, expected_hz: float | None
) -> Sighting | None:
    rate_hz = board.settings.sample_rate_hz
    background = np.median(spectra, axis=0)
    background = np.maximum(background, noise_floor(background))
    candidates = [
        line
        for centre_hz, power in zip(centres_hz, spectra, strict=True)
        for line in _lines_at(centre_hz, power, background, rate_hz)
    ]
    strongest = max((line.power for line in candidates), default=0.0)

    def rank(line: _Line) -> tuple[float, float]:
        if expected_hz is None or line.power < strongest / 10:
            return np.inf, -line.power
        return abs(line.centre_hz - line.offset_hz - expected_hz), -line.power

    home = _cleanest_home(background)
    for line in sorted(candidates, key=rank)[:_MOST_CANDIDATES]:
        # The tone has had the rest of the sweep to drift in.
        again = _lines_at(line.centre_hz, _look(board, line.centre_hz)[0], background, rate_hz)
        for current in sorted(again, key=lambda each: abs(each.offset_hz - line.offset_hz))[:1]:
            for side in (1, -1):
                if found := _moves_with_lo(board, current, background, home, side):
                    return found
    return None


def _lines_at(
    centre_hz: float, power: FloatArray, background: FloatArray, rate_hz: float
) -> list[_Line]:
    return [
        _Line(centre_hz, rate_hz * cycles_per_sample(index, len(power)), power[index])
        for index in lines(power, background)
    ]


def _cleanest_home(background: FloatArray) -> float:
    """Where spurs leak least into the tone's bins, which are cut from a DFT with no window."""
    length = len(background)
    gaps = length * (np.abs(np.fft.fftfreq(length) - _HOMES[:, None]) - ROAMING)
    floor = noise_floor(background)
    spurs = background * (usable_bins(length) & (background > LINE_RATIO * floor))
    dirt = floor + np.sum(spurs / np.maximum(np.pi * gaps, 1) ** 2, axis=1)
    return float(_HOMES[dirt.argmin()])


def _moves_with_lo(
    board: Board, line: _Line, background: FloatArray, home: float, side: int
) -> Sighting | None:
    rate_hz, length = board.settings.sample_rate_hz, len(background)
    frequency_hz = line.centre_hz - side * line.offset_hz
    for target in (home - np.sign(home) * _NUDGE, home):
        centre_hz = frequency_hz + side * target * rate_hz
        power, _ = _look(board, centre_hz)
        seen = [
            cycles_per_sample(index, length)
            for index in lines(power, background)
            # The quadrature image of a tone is weaker than the tone across DC from it.
            if abs(cycles_per_sample(index, length) - target) < _TOLERANCE
            and power[index] > power[-index] - background[-index]
        ]
        if not seen:
            return None
        frequency_hz = centre_hz - side * seen[0] * rate_hz
    return Sighting(float(frequency_hz), home, side)
