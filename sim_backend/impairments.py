"""What a real array does to a signal that an ideal one does not."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from estimators.arrays import ComplexArray, FloatArray
from estimators.geometry import as_points


class Impairments(Struct, frozen=True, kw_only=True):
    """The `[impairments]` table of a scenario, which docs/scenarios.md describes."""

    gain_error_db: Annotated[float, Meta(ge=0, le=40)] = 0.0
    phase_error_deg: Annotated[float, Meta(ge=0, le=360)] = 0.0
    coupling_db: Annotated[float, Meta(ge=-200, le=0)] | None = None
    carrier_offset_bins: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0
    adc_bits: Annotated[int, Meta(ge=1, le=24)] | None = None
    adc_headroom_db: Annotated[float, Meta(ge=-60, le=100)] = 18.0


def element_errors(
    impairments: Impairments, positions: FloatArray | None, antennas: int, rng: np.random.Generator
) -> ComplexArray | None:
    """E, (antennas, antennas), such that the phase shifters see E h. None if E is the identity.

    E = diag(gains) C. The gains are Gaussian in dB and in degrees. Between elements d wavelengths
    apart, C falls as 1/d from `coupling_db` at the closest pair, with the phase of that distance.
    """
    gains_db = impairments.gain_error_db * rng.standard_normal(antennas)
    phases_deg = impairments.phase_error_deg * rng.standard_normal(antennas)
    if impairments.coupling_db is None and not gains_db.any() and not phases_deg.any():
        return None
    coupling = np.eye(antennas, dtype=np.complex128)
    if impairments.coupling_db is not None and antennas > 1:
        points = as_points(0.5 * np.arange(antennas) if positions is None else positions)
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        apart = distances > 0
        nearness = distances[apart].min(initial=np.inf) / distances[apart]
        strength = 10 ** (impairments.coupling_db / 20) * nearness
        coupling[apart] = strength * np.exp(-2j * np.pi * distances[apart])
    return (10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg)))[:, None] * coupling


def shift_carrier(samples: ComplexArray, offset_bins: float, frame: int) -> ComplexArray:
    """Time samples, moved by `offset_bins` DFT bins, with a phase that runs on between frames."""
    bins = samples.shape[-1]
    return samples * np.exp(2j * np.pi * offset_bins * (frame + np.arange(bins) / bins))


def digitise(samples: ComplexArray, bits: int, full_scale: float) -> tuple[ComplexArray, bool]:
    """I and Q through a mid-rise converter over ±`full_scale`, and whether either clipped."""
    step = 2 * full_scale / 2**bits
    parts = np.ascontiguousarray(samples, dtype=np.complex128).view(np.float64)
    levels = np.clip(np.floor(parts / step), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    return ((levels + 0.5) * step).view(np.complex128), bool(np.abs(parts).max() > full_scale)
