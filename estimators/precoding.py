"""Weights that an array's phase shifters can take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import BoolArray, ComplexArray, InputError, adjoint, as_complex

_SWEEPS = 3
_ROTATIONS = 8


@dataclass(frozen=True, eq=False)
class HybridPrecoder:
    """F = F_RF F_BB, with columns of unit norm. To receive with it, combine with its adjoint.

    Attributes:
        analog: F_RF, (antennas, chains): modulus one where wired, zero elsewhere.
        baseband: F_BB, (chains, rank).
    """

    analog: ComplexArray
    baseband: ComplexArray

    @property
    def matrix(self) -> ComplexArray:
        """F, (antennas, rank)."""
        return self.analog @ self.baseband


def quantise(weights: ComplexArray, phase_bits: int | None) -> ComplexArray:
    """The nearest weights of modulus one whose phases are multiples of 360° / 2^`phase_bits`."""
    if phase_bits is None:
        moduli = np.abs(weights)
        return np.divide(weights, moduli, out=np.ones_like(weights), where=moduli > 0)
    step = 2 * np.pi / 2**phase_bits
    return np.exp(1j * step * np.round(np.angle(weights) / step))


def random_phases(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Weights of modulus one with independent, uniform phases."""
    return np.exp(2j * np.pi * rng.random(shape))


def realise(
    precoder: ArrayLike, wiring: ArrayLike, phase_bits: int | None = None
) -> HybridPrecoder:
    """The hybrid precoder nearest to `precoder`: a local minimum of ‖U − F_RF F_BB‖.

    Each chain in turn takes the phases that best fit what the chains before it left. A few sweeps
    then refit each chain against the others, with F_BB by least squares.

    Args:
        precoder: U, (antennas, rank).
        wiring: (chains, antennas), true where the antenna feeds the chain.
        phase_bits: Resolution of the phase shifters; None if continuous.
    """
    target, wired = as_complex(precoder, "precoder"), np.asarray(wiring, dtype=bool).T
    if target.ndim != 2 or wired.ndim != 2 or len(wired) != len(target):
        raise InputError(
            f"precoder {target.shape} and wiring {wired.T.shape} must have shapes "
            "(antennas, rank) and (chains, antennas)."
        )
    analog = _initial_analog(target, wired, phase_bits)
    baseband = np.linalg.lstsq(analog, target, rcond=1e-9)[0]
    for _ in range(_SWEEPS):
        residual = target - analog @ baseband
        if np.linalg.norm(residual) < 1e-9 * np.linalg.norm(target):
            break
        for chain, row in enumerate(baseband):
            residual += analog[:, chain, None] * row
            analog[:, chain] = quantise(residual @ row.conj(), phase_bits) * wired[:, chain]
            residual -= analog[:, chain, None] * row
        baseband = np.linalg.lstsq(analog, target, rcond=1e-9)[0]
    norms = np.linalg.norm(analog @ baseband, axis=0)
    return HybridPrecoder(analog, baseband / np.where(norms > 0, norms, 1))


def _initial_analog(target: ComplexArray, wired: BoolArray, phase_bits: int | None) -> ComplexArray:
    chains, rank = wired.shape[1], target.shape[1]
    if wired.all() and phase_bits is None and chains >= 2 * rank:
        # Any number of modulus at most 2 is the sum of two of modulus one, so this is exact.
        moduli = np.abs(target)
        spread = np.exp(1j * np.arccos(moduli / np.maximum(moduli.max(axis=0), 1e-300)))
        phases = quantise(target, None)
        return np.hstack([phases * spread, phases * spread.conj()])[
            :, np.arange(chains) % (2 * rank)
        ]
    analog = np.zeros(wired.shape, dtype=np.complex128)
    residual = target.copy()
    # A common rotation costs nothing at baseband, but changes what quantisation loses.
    turns = np.arange(_ROTATIONS) / (_ROTATIONS * 2**phase_bits) if phase_bits else np.zeros(1)
    for chain, mask in enumerate(wired.T):
        part = residual[mask]
        dominant = part @ np.linalg.eigh(adjoint(part) @ part)[1][:, -1]
        candidates = quantise(np.exp(2j * np.pi * turns)[:, None] * dominant, phase_bits)
        fits = candidates.conj() @ part
        best = np.linalg.norm(fits, axis=1).argmax()
        analog[mask, chain] = candidates[best]
        residual[mask] -= candidates[best, :, None] * fits[best] / max(mask.sum(), 1)
    return analog
