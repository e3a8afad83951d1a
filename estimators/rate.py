"""What an error in the covariance costs in spectral efficiency (Park and Heath, section VI-B)."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import ComplexArray, InputError, adjoint, complex_normal
from estimators.covariance import Covariance, as_covariance
from estimators.metrics import check_comparable

MAX_SNR_DB = 300


def rate_loss_percent(
    estimate: ArrayLike | Covariance,
    truth: ArrayLike | Covariance,
    rank: int,
    snr_db: float,
    rng: np.random.Generator,
    mobile_antennas: int = 1,
    draws: int = 256,
) -> float:
    """100 (SE_ideal − SE_est) / SE_ideal. The paper's expression is the negative of this.

    SE = E log₂ det(I + (SNR / streams) H_e H_eᴴ), with H_e = U_Rᴴ H U_T. The paper fixes only that
    the analog stages are dominant eigenvectors. The rest is assumed here:

    - U_R and U_T are the `rank` dominant eigenvectors of E[H Hᴴ] and E[Hᴴ H], with no constraint
      on their modulus. A mobile with fewer antennas than `rank` uses them all.
    - There is one stream for each column of U_T, all of equal power, and the receiver knows H_e.
    - vec(H) is Gaussian with the true covariance. Both rates are averaged over the same draws.

    Args:
        estimate: Estimated covariance of vec(H), which for a one-antenna mobile is h.
        truth: The true one.
        rank: RF chains in use at each end.
        snr_db: Mean power between one pair of antennas, over the noise power.
        rng: For the draws of H.
        mobile_antennas: The columns of H.
        draws: How many channels the expectation is taken over.
    """
    found, true = as_covariance(estimate, "estimate").factor, as_covariance(truth, "truth").factor
    check_comparable(found, true)
    if mobile_antennas < 1 or len(true) % mobile_antennas:
        raise InputError(f"mobile_antennas, {mobile_antennas}, must divide the size {len(true)}.")
    if not abs(snr_db) <= MAX_SNR_DB or draws < 1:
        raise InputError(
            f"Rate loss needs an SNR within ±{MAX_SNR_DB} dB and a draw, not {snr_db} and {draws}."
        )
    scaled = true * np.sqrt(10 ** (snr_db / 10) * len(true)) / np.linalg.norm(true)
    terms, gains = _unvec(scaled, mobile_antennas), complex_normal(rng, draws, true.shape[1])
    ideal = _spectral_efficiency(terms, terms, gains, rank)
    achieved = _spectral_efficiency(_unvec(found, mobile_antennas), terms, gains, rank)
    return 100 * (1 - achieved / ideal)


def _unvec(factor: ComplexArray, mobile_antennas: int) -> ComplexArray:
    """Each column of a factor as a matrix, (columns, antennas, the mobile's antennas)."""
    return factor.reshape(mobile_antennas, -1, factor.shape[1]).transpose(2, 1, 0)


def _spectral_efficiency(
    believed: ComplexArray, terms: ComplexArray, gains: ComplexArray, rank: int
) -> float:
    streams = min(rank, terms.shape[2])
    receive = Covariance(np.hstack(list(believed))).precoder(rank)
    transmit = Covariance(np.hstack(list(adjoint(believed)))).precoder(streams)
    effective = np.tensordot(gains, adjoint(receive) @ terms @ transmit, 1)
    modes = np.maximum(np.linalg.eigvalsh(adjoint(effective) @ effective), 0)
    return float(np.log1p(modes / streams).sum(axis=1).mean() / np.log(2))
