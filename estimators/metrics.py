"""How close an estimated covariance is to the true one."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import ComplexArray, InputError, adjoint, decibels, energy
from estimators.covariance import Covariance, as_covariance, as_square


def efficiency(estimate: ArrayLike | Covariance, truth: ArrayLike | Covariance, rank: int) -> float:
    """Share of the best possible power that the estimate's eigenvectors collect.

    η = tr(Ûᴴ R Û) / tr(Uᴴ R U), from 0 to 1 (Park and Heath, section VI).

    Args:
        estimate: Estimated covariance, (antennas, antennas), or an estimator's result.
        truth: True covariance R, in either form.
        rank: Number of dominant eigenvectors in Û and U.
    """
    found, true = as_covariance(estimate, "estimate"), as_covariance(truth, "truth")
    check_comparable(found.factor, true.factor)
    collected = energy(adjoint(found.precoder(rank)) @ true.factor)
    return min(1.0, collected / float(true.eigenvalues[:rank].sum()))


def nmse_db(estimate: ArrayLike | Covariance, truth: ArrayLike | Covariance) -> float:
    """‖R̂ − R‖² / ‖R‖² in dB, by the Frobenius norm. Above 0 dB is worse than answering zero.

    Args:
        estimate: Estimated covariance R̂, (antennas, antennas), or an estimator's result.
        truth: True covariance R, in either form.
    """
    if isinstance(estimate, Covariance) and isinstance(truth, Covariance):
        check_comparable(estimate.factor, truth.factor)
        # Both live in the span of their factors, where they are small matrices.
        coordinates = np.linalg.qr(np.hstack([estimate.factor, truth.factor]), mode="r")
        estimate, truth = map(Covariance, np.hsplit(coordinates, [estimate.factor.shape[1]]))
    found, true = _matrix(estimate, "estimate"), _matrix(truth, "truth")
    check_comparable(found, true)
    scale = np.abs(true).max()
    return decibels(energy((found - true) / scale) / energy(true / scale))


def _matrix(value: ArrayLike | Covariance, name: str) -> ComplexArray:
    return value.covariance if isinstance(value, Covariance) else as_square(value, name)


def check_comparable(estimate: ComplexArray, truth: ComplexArray) -> None:
    if len(estimate) != len(truth):
        raise InputError(f"estimate has {len(estimate)} antennas, but truth has {len(truth)}.")
    if not truth.any():
        raise InputError("truth is all zeros, so there is nothing to score against.")
