"""The plane waves in a covariance that was fitted without geometry.

The model is F = A(c) G + E, by least squares. E holds estimation noise and calibration errors
alike, and its size is unknown, so each wave is tested against what is left after it (an F-test).
"""

import numpy as np

from estimators.arrays import ComplexArray, FloatArray, adjoint, energy
from estimators.auto.fisher import solve
from estimators.auto.manifold import Manifold
from estimators.geometry import Path

_MOST_PATHS = 8
# No path is named unless the waves explain all but this share of the power. Phase errors of 20°
# rms leave about as much.
_UNEXPLAINED = 0.12
# A residual below this share of the power is rounding error, in which waves mean nothing.
_EXACT = 1e-7


def plane_waves(factor: ComplexArray, manifold: Manifold) -> tuple[Path, ...]:
    """The paths that make up F, (antennas, columns), or none if plane waves do not explain it."""
    antennas, total = manifold.antennas, energy(factor)
    coordinates: FloatArray = np.zeros((manifold.axes, 0))
    residual = factor
    found: tuple[Path, ...] = ()
    for count in range(1, min(_MOST_PATHS, antennas // 2) + 1):
        before = energy(residual)
        if before < _EXACT * total or (found and count > len(found) + 2):
            break
        rows = adjoint(residual)
        scores = manifold.dictionary.scores(rows, rows)
        coordinates = np.hstack([coordinates, manifold.peaks(scores, 1)])
        coordinates, gains, residual, information = _fit(factor, manifold, coordinates)
        left = max(energy(residual), _EXACT * total / 2)
        # Errors common to the columns, as those of the elements are, count only once.
        freedom = antennas - count * (1 + manifold.axes / 2)
        powers = (np.abs(gains) ** 2).sum(axis=1)
        significant = freedom * np.log(before / left) > manifold.detection_nats + 1
        # Large gains that cancel describe one distorted wave, not several.
        distinct = antennas * powers.sum() < 4 * total
        if significant and distinct and left * antennas < _UNEXPLAINED * total * freedom:
            covariance = solve(information, np.eye(len(information)), 1e-10) * left / (2 * freedom)
            found = manifold.paths(coordinates, powers, covariance)
    return found


def _fit(
    factor: ComplexArray, manifold: Manifold, coordinates: FloatArray
) -> tuple[FloatArray, ComplexArray, ComplexArray, FloatArray]:
    """Gauss-Newton on c, with G projected out. Returns c, G, E and the normal matrix."""
    reach, damping = manifold.beamwidths / 3, 1e-3
    gains, residual, information, score = _project(factor, manifold, coordinates)
    for _ in range(15):
        step = solve(information, score, damping)
        if step @ score < 1e-3 * energy(residual):
            break
        moved = coordinates + np.clip(step.reshape(coordinates.shape), -reach, reach)
        trial = _project(factor, manifold, moved)
        if energy(trial[1]) < energy(residual):
            coordinates, (gains, residual, information, score) = moved, trial
            damping /= 5
        else:
            damping = max(10 * damping, 0.1)
    return coordinates, gains, residual, information


def _project(
    factor: ComplexArray, manifold: Manifold, coordinates: FloatArray
) -> tuple[ComplexArray, ComplexArray, FloatArray, FloatArray]:
    """G and E at c, and both sides of the normal equations for a step in c."""
    responses, slopes = np.hsplit(manifold.with_slopes(coordinates), [coordinates.shape[1]])
    gram = adjoint(responses) @ responses + 1e-10 * np.eye(responses.shape[1])
    inverse = np.linalg.solve(gram, adjoint(responses))
    gains = inverse @ factor
    residual, slopes = factor - responses @ gains, slopes - responses @ (inverse @ slopes)
    repeated = np.tile(gains, (manifold.axes, 1))
    information = ((adjoint(slopes) @ slopes) * (repeated @ adjoint(repeated)).T).real
    return gains, residual, information, np.vecdot(repeated, adjoint(slopes) @ residual).real
