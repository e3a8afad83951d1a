"""From the Pluto's buffers to frames in this project's conventions."""

import numpy as np

from drivers.front_end import Capture, wiring
from drivers.phaser.beamformer import PHASE_STATES
from drivers.phaser.board import Board
from drivers.phaser.pluto import clips
from drivers.phaser.profile import ELEMENTS, Profile
from drivers.phaser.settings import PhaserSettings
from drivers.phaser.signals import Signal
from estimators.arrays import ComplexArray, FloatArray
from estimators.geometry import line_positions

WIRING = wiring(ELEMENTS, 2, subarrays=True)
_LIGHT_MM_PER_S = 299_792_458e3
_WEIGHTS = np.exp(2j * np.pi * np.arange(PHASE_STATES) / PHASE_STATES)


def positions(settings: PhaserSettings, frequency_hz: float) -> FloatArray:
    """Of elements 1 to 8, in wavelengths."""
    line = line_positions(ELEMENTS, settings.element_spacing_mm * frequency_hz / _LIGHT_MM_PER_S)
    return line[::-1].copy() if settings.mirrored else line


def take_frame(board: Board, signal: Signal, profile: Profile, gains: ComplexArray) -> Capture:
    """One frame, with chain 0 as elements 1 to 4, and y = W x.

    Args:
        board: With its phases set.
        signal: What it is tuned to.
        profile: For the order of the chains and the sign of a phase.
        gains: What each element is known to multiply its signal by, (8,).
    """
    signal.retune()
    samples = board.read()
    band, clipped = signal.band(samples), clips(samples)
    if signal.kind != "tone":
        # The converter's offset is the same in every frame, and would pass for a source.
        samples = samples - samples.mean(axis=1, keepdims=True)
    if not profile.swap_chains:
        samples = samples[::-1]
    if profile.conjugate:
        # The LO sits above the signal, so the mixer conjugates it, which also mirrors the bins.
        samples = samples.conj()
        if band:
            band = (1 - sum(band)) % samples.shape[1], band[1]
    return Capture(
        combiner=WIRING * (gains * _WEIGHTS[list(board.setup.states)]),
        samples=np.ascontiguousarray(samples),
        band=band,
        clipped=clipped,
        recoveries=board.recoveries,
    )
