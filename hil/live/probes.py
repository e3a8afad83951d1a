"""Judging an estimate without a truth: by a beam that was probed, and by frames it has not seen."""

from dataclasses import dataclass

import numpy as np

from drivers.front_end import Capture
from estimators.arrays import ComplexArray, InputError, adjoint, as_complex, decibels
from estimators.whitening import Measurements
from hil.methods.method import Found


@dataclass(frozen=True)
class Probe:
    """The mean power that a beam collected, and that beam as a row of unit norm, (antennas,)."""

    power: float
    beam: ComplexArray


def read_probe(capture: Capture, baseband: ComplexArray) -> Probe:
    if baseband.shape != (len(capture.combiner),):
        raise InputError(f"its baseband weights have shape {baseband.shape}")
    weights = as_complex(baseband, "baseband").conj()
    as_complex(capture.samples, "samples")
    with np.errstate(all="ignore"):
        beam = weights @ as_complex(capture.combiner, "combiner")
        norm = np.linalg.norm(beam)
    if not 0 < norm < np.inf:
        raise InputError("its beam has no weights")
    return Probe(float(np.mean(np.abs(weights / norm @ capture.snapshots()) ** 2)), beam / norm)


def gains_db(probe: Probe, found: Found, window: Measurements) -> tuple[float | None, float | None]:
    """The probe's measured and predicted power, each over its mean in the random frames.

    Every beam, and every whitened chain, has unit norm. Both ratios include the noise.
    """
    used = window[-found.frames_used :]
    measured_mean, signal_mean = _mean_power(used.factors), _mean_power(_seen(found, used))
    noise = noise_power(found, used)
    if measured_mean <= 0 or signal_mean + noise <= 0:
        return None, None
    predicted = float(np.linalg.norm(probe.beam @ found.estimate.factor) ** 2) + noise
    return decibels(probe.power / measured_mean), decibels(predicted / (signal_mean + noise))


def noise_power(found: Found, window: Measurements) -> float:
    """The estimator's own figure, or else the power that its covariance leaves unexplained."""
    if found.noise_power is not None:
        return found.noise_power
    return max(_mean_power(window.factors) - _mean_power(_seen(found, window)), 0.0)


def prediction_sums(found: Found, noise: float, unseen: Measurements) -> tuple[float, float]:
    """Σ_t ‖S_t − W_t R̂ W_tᴴ − σ² I‖² and Σ_t ‖S_t‖², over frames that R̂ does not rest on."""
    seen = _seen(found, unseen)
    predicted = seen @ adjoint(seen) + noise * np.eye(seen.shape[1])
    error = np.linalg.norm(unseen.covariances - predicted) ** 2
    return float(error), float(np.linalg.norm(unseen.covariances) ** 2)


def _seen(found: Found, frames: Measurements) -> ComplexArray:
    """The estimate's factor through each frame's weights, (frames, rows, columns)."""
    factor = found.estimate.factor
    count, rows, antennas = frames.combiners.shape
    if frames.precoders is None:
        return (frames.combiners.reshape(-1, antennas) @ factor).reshape(count, rows, -1)
    _, symbols, mobile = frames.precoders.shape
    sent = (frames.precoders @ factor.reshape(mobile, -1)).reshape(count, symbols, antennas, -1)
    return (frames.combiners.reshape(count, symbols, -1, antennas) @ sent).reshape(count, rows, -1)


def _mean_power(factors: ComplexArray) -> float:
    return float(np.vdot(factors, factors).real) / (factors.shape[0] * factors.shape[1])
