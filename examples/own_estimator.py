"""An estimator of your own, beside the paper's.

hil run phaser-sim --frames 64 --estimator examples/own_estimator.py:least_squares,wb-dcomp
"""

import numpy as np

import estimators


def least_squares(combiners: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The R that best fits every frame's sample covariance, as W_t R W_tᴴ + σ² I.

    It has N² unknowns, so it suits a small array. `combiners` is (frames, chains, antennas), and
    `samples` is (frames, chains, bins).
    """
    combiners, samples = estimators.whiten(combiners, samples)
    antennas, bins = combiners.shape[2], samples.shape[2]
    covariances = samples @ samples.conj().swapaxes(1, 2) / bins
    design = np.einsum("tan,tbm->tabnm", combiners, combiners.conj()).reshape(-1, antennas**2)
    # Weights of equal modulus cannot tell the entries of R's diagonal apart, hence the cut-off.
    total = np.linalg.lstsq(design, covariances.ravel(), rcond=1e-4)[0].reshape(antennas, antennas)
    # The rows of W_t are orthonormal, so the fit is R + σ² I.
    noise = max(np.median(np.linalg.eigvalsh(total)), 0)
    return total - noise * np.eye(antennas)
