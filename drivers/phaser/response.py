"""What each element receives from a steady source, from frames under known combiners."""

import numpy as np

from estimators.arrays import ComplexArray

# Frames that have nothing to do with their combiners leave a fifth of their power or more.
MOST_MISFIT = 0.08
_REFINEMENTS = 20


def dominant_output(snapshots: ComplexArray) -> ComplexArray:
    """The two chains' outputs, (2,), up to a common phase, from a frame's snapshots (2, bins)."""
    values, vectors = np.linalg.eigh(snapshots @ snapshots.conj().T / snapshots.shape[1])
    return vectors[:, 1] * np.sqrt(max(values[1] - values[0], 0))


def fit_response(combiners: ComplexArray, outputs: ComplexArray) -> tuple[ComplexArray, float]:
    """The h that minimises Σ_t ‖y_t − s_t W_t h‖², where the source's s_t is unknown.

    Args:
        combiners: W, (frames, 2, elements).
        outputs: y, (frames, 2).

    Returns:
        h, (elements,), up to a complex factor; and the share of the power that it leaves.
    """
    # y_1 (W h)_0 = y_0 (W h)_1 whatever s is, which is linear in h and gives a start.
    crossed = outputs[:, 1, None] * combiners[:, 0] - outputs[:, 0, None] * combiners[:, 1]
    used = combiners.any(axis=(0, 1))
    elements = combiners.shape[2]
    response: ComplexArray = np.zeros(elements, dtype=np.complex128)
    response[used] = np.linalg.svd(crossed[:, used], full_matrices=False)[2][-1].conj()
    for _ in range(_REFINEMENTS):
        expected = combiners @ response
        powers = np.maximum(np.sum(np.abs(expected) ** 2, axis=1), 1e-30)
        source = np.sum(expected.conj() * outputs, axis=1) / powers
        design = (source[:, None, None] * combiners).reshape(-1, elements)
        response = np.linalg.lstsq(design, outputs.ravel(), rcond=1e-9)[0]
    left = np.linalg.norm(outputs.ravel() - design @ response) ** 2
    return response, float(left / max(np.linalg.norm(outputs) ** 2, 1e-30))
