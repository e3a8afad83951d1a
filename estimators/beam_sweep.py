"""The beam sweep: steer through the directions, and take the peaks of the received power."""

import numpy as np

from estimators.arrays import BoolArray, ComplexArray, FloatArray
from estimators.baselines import independent_paths
from estimators.geometry import as_points, has_height, steering
from estimators.greedy import SparseEstimate
from estimators.sensing import Dictionary
from estimators.whitening import Measurements

# Directions whose responses correlate by more than this lie within one half-power beamwidth.
_SAME_BEAM = np.sqrt(0.5)


def sweep_combiner(positions: FloatArray, wiring: BoolArray, frame: int) -> ComplexArray:
    """The beams of one frame, (chains, antennas).

    Subarrays all point the same way, as one beam. Chains that share their antennas point in
    different ways, evenly spaced in sin θ. The sweep starts at broadside and then keeps halving
    its widest gap, so that however many frames are taken, they cover all directions evenly.
    """
    points = as_points(positions)
    beams = len(wiring) if wiring.sum() > wiring.shape[1] else 1
    turns = (_radical_inverse(frame, 2) + np.arange(beams)) / beams
    angles_deg = np.degrees(np.arcsin((2 * turns + 1) % 2 - 1))
    elevations_deg = np.zeros(beams)
    if has_height(points):
        heights = np.array([_radical_inverse(frame * beams + beam, 3) for beam in range(beams)])
        elevations_deg = np.degrees(np.arcsin((2 * heights + 1) % 2 - 1))
    return steering(points, angles_deg, elevations_deg).conj().T * wiring


def beam_sweep(measured: Measurements, dictionary: Dictionary, paths: int) -> SparseEstimate:
    """Independent paths at the `paths` highest peaks of the beam pattern, Σ_t φ_t,iᴴ S_t φ_t,i.

    This adds the chains in phase for every direction, and interpolates between the beams. It is
    divided by √(Σ_t ‖φ_t,i‖⁴), so that one path peaks at its own angle however the beams fall.
    """
    pattern, weight = np.zeros((2, dictionary.atoms))
    for combiner, factor in zip(measured.combiners, measured.factors, strict=True):
        sensing = combiner @ dictionary.responses
        pattern += np.sum(np.abs(factor.conj().T @ sensing) ** 2, axis=0)
        weight += np.sum(np.abs(sensing) ** 2, axis=0) ** 2
    # In a null of every beam, only rounding error is left to divide.
    weight = np.maximum(weight, 1e-12 * weight.max())
    support = _peaks(pattern / np.sqrt(weight), dictionary.responses, paths)
    return independent_paths(dictionary, support, pattern[support] / weight[support])


def _peaks(heights: FloatArray, responses: ComplexArray, count: int) -> list[int]:
    """Up to `count` atoms, highest first, that have no higher atom within their beamwidth."""
    order = np.argsort(-heights, kind="stable")
    ranked = responses[:, order].T / np.sqrt(len(responses))
    peaks = []
    for place, atom in enumerate(order):
        if not (np.abs(ranked[:place] @ ranked[place].conj()) > _SAME_BEAM).any():
            peaks.append(int(atom))
            if len(peaks) == count:
                break
    return peaks


def _radical_inverse(index: int, base: int) -> float:
    """The digits of `index`, mirrored about the point: 0, 1/2, 1/4, 3/4, 1/8, … in base 2."""
    return (index % base + _radical_inverse(index // base, base)) / base if index else 0.0
