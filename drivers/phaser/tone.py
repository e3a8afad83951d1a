"""Following a free-running tone from buffer to buffer."""

import numpy as np

from drivers.phaser.board import Board
from drivers.phaser.search import ROAMING, Sighting
from drivers.phaser.spectrum import cycles_per_sample, noise_floor, power_spectrum, usable_bins
from estimators.arrays import ComplexArray

_REACH = np.arange(-8, 9)
_SKIRT = np.arange(-16, 17)
# Noise in one buffer of two channels stays below this many times its median.
_DETECTION_RATIO = 16.0
_SMOOTHING = 0.05
_STRONG_SHARE = 0.05
_BUFFERS_BETWEEN_RETUNES = 16


class Tone:
    """Where the tone is. When a combiner nulls it, it is taken to be where it was.

    A running mean of the rest of the spectrum holds the spurs and any other source, so that none
    of them is mistaken for the tone having jumped.

    Attributes:
        missed: How many buffers in a row have not shown it clearly.

    Args:
        board: Tuned as the search left it.
        sighting: What the search found.
        buffers: Some of the board's, under several beams, at the gain that it will keep.
    """

    kind = "tone"

    def __init__(self, board: Board, sighting: Sighting, buffers: list[ComplexArray]) -> None:
        self.sighting = sighting
        self._board = board
        self._length = length = board.settings.buffer_samples
        power = np.mean([power_spectrum(samples) for samples in buffers], axis=0)
        self._floor = noise_floor(power)
        nearby = np.abs(np.fft.fftfreq(length) - sighting.home) < ROAMING
        self._bin = int(np.argmax(power * nearby))
        self._level = float(power[self._bin])
        self._background = power
        for samples in buffers:
            index = np.argmax(power_spectrum(samples) * nearby)
            self._background[(index + _SKIRT) % length] = self._floor
        self.missed = self._since_retune = 0

    @property
    def frequency_hz(self) -> float:
        offset_hz = self._board.settings.sample_rate_hz * cycles_per_sample(self._bin, self._length)
        return self._board.setup.centre_hz - self.sighting.side * offset_hz

    def retune(self) -> None:
        """If the tone has strayed toward DC, a spur or the band's edge, move the LO after it."""
        home, side = self.sighting.home, self.sighting.side
        strayed = abs(cycles_per_sample(self._bin, self._length) - home) > ROAMING
        if strayed and not self.missed and self._since_retune >= _BUFFERS_BETWEEN_RETUNES:
            centre_hz = self.frequency_hz + side * home * self._board.settings.sample_rate_hz
            self._bin, self._since_retune = round(home * self._length) % self._length, 0
            self._board.change(centre_hz=centre_hz)

    def band(self, samples: ComplexArray) -> tuple[int, int]:
        """The first of the bins that hold the tone in this buffer, and their number."""
        power = power_spectrum(samples)
        excess = (power - 4 * self._background) * usable_bins(self._length)
        window = (self._bin + _REACH) % self._length
        near, best = int(window[excess[window].argmax()]), int(excess.argmax())
        detectable = _DETECTION_RATIO * self._floor
        strong = max(_STRONG_SHARE * self._level, detectable)
        index = near if excess[near] > strong and abs(best - near) > 3 else best
        self._since_retune += 1
        self._level += _SMOOTHING * (max(float(excess[index]), 0) - self._level)
        if excess[index] > detectable:
            self._bin = index
        if excess[index] > strong:
            self.missed = 0
            power[(index + _SKIRT) % self._length] = self._floor
            self._background += _SMOOTHING * (power - self._background)
        else:
            self.missed += 1
        count = self._board.settings.tone_bins
        return (self._bin - count // 2) % self._length, count
