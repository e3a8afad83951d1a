"""When a greedy step picks a true path, without noise (Park and Heath, section IV).

ρ is the best score of a wrong atom over the best score of a true atom that is still to be found,
so the step succeeds if and only if ρ < 1. The functions share these arguments:

    sensing     Φ_t = W_t A with W_t whitened: (frames, chains, atoms), or (chains, atoms) if fixed.
    gains       g_t over the support, (frames, paths).
    support     S, the atoms of the true paths, (paths,).
    found       L_o. The first `found` atoms of `support` are S_o, those already recovered.
"""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import ComplexArray, FloatArray, InputError, IntArray, adjoint, as_complex


def rho_omp(sensing: ArrayLike, gains: ArrayLike, support: ArrayLike, found: int = 0) -> float:
    """ρ^(O), for one sensing matrix and one snapshot's `gains`, (paths,)."""
    return rho_somp(sensing, as_complex(gains, "gains")[None], support, found)


def rho_somp(sensing: ArrayLike, gains: ArrayLike, support: ArrayLike, found: int = 0) -> float:
    """ρ^(S), which is ρ^(DS) for one sensing matrix, (chains, atoms)."""
    return rho_dsomp(_one_matrix(sensing), gains, support, found)


def rho_dsomp(sensing: ArrayLike, gains: ArrayLike, support: ArrayLike, found: int = 0) -> float:
    """ρ^(DS) of Theorem 1. An atom's score is Σ_t |φ_t,jᴴ (I − P_t) y_t|²."""
    scores, _ = frame_scores(sensing, gains, support)
    return _rho(scores, support, found)


def rho_dcomp(sensing: ArrayLike, gains: ArrayLike, support: ArrayLike, found: int = 0) -> float:
    """ρ^(DC) of Theorem 3. An atom's score is Σ_t |φ_t,jᴴ y_t|² − |φ_t,jᴴ P_t y_t|².

    That score can be negative, which the theorem overlooks. Where no true atom scores above zero,
    the result is 0 if the step succeeds and infinity if it fails, so that ρ < 1 keeps its meaning.
    """
    _, scores = frame_scores(sensing, gains, support)
    return _rho(scores, support, found)


def rho_somp_limit(sensing: ArrayLike, support: ArrayLike, found: int = 0) -> float:
    """ρ^(S) as T → ∞ (Proposition 1). An atom's score is Σ_i |ψ_jᴴ ψ_i|², over S outside S_o."""
    # Frames that excite one path each have exactly the gains' limiting covariance, the identity.
    return rho_somp(sensing, np.eye(np.size(support)), support, found)


def rho_dsomp_bound(antennas: int, chains: int, paths: int, found: int = 0) -> float:
    """Theorem 2's upper bound on ρ^(DS) as T → ∞, for a dictionary of N orthogonal atoms.

    (L − L_o) / (L − L_o − 1 + (M − L_o)(N − L_o − 1) / (N − M)), which is at most one.
    """
    return _limit(antennas, chains, paths, found, chains - found)


def rho_dsomp_limit(antennas: int, chains: int, paths: int, found: int = 0) -> float:
    """The value that Theorem 2 bounds, if each frame's row space is uniformly random.

    ‖ψ_i‖² / N is then Beta(M − L_o, N − M). Its second moment, in place of the proof's squared
    mean, turns the bound's M − L_o into M − L_o + 1. Random phases come close to this.
    """
    return _limit(antennas, chains, paths, found, chains - found + 1)


def mutual_coherence(sensing: ArrayLike) -> float:
    """The largest |φ_jᴴ φ_i| / (‖φ_j‖ ‖φ_i‖) over pairs of columns of a (chains, atoms) matrix."""
    matrix = _one_matrix(sensing)
    lengths = np.linalg.norm(matrix, axis=0)
    if len(lengths) < 2 or not lengths.all():
        raise InputError("sensing needs at least two columns, and none that is all zeros.")
    units = matrix / lengths
    return max(
        float(np.abs(units[:, atom].conj() @ units[:, :atom]).max())
        for atom in range(1, len(lengths))
    )


def welch_bound(chains: int, atoms: int) -> float:
    """√((D − M) / (M (D − 1))), the least mutual coherence of any (chains, atoms) matrix."""
    if chains < 1 or atoms < 2:
        raise InputError(f"The Welch bound needs a chain and two atoms, not {chains} and {atoms}.")
    return float(np.sqrt(max(atoms - chains, 0) / (chains * (atoms - 1))))


def frame_scores(
    sensing: ArrayLike, gains: ArrayLike, support: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """Each frame's share of DSOMP's and of DCOMP's scores, both (frames, L_o from 0, atoms)."""
    matrices, amplitudes, atoms = _checked(sensing, gains, support)
    basis, triangle = np.linalg.qr(matrices[..., atoms])
    lengths = np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    if lengths.min() <= 1e-12 * lengths.max():
        raise InputError("The support's columns of sensing are linearly dependent in some frame.")
    # y_t lies in the span of the basis, and P_t projects on its first L_o vectors.
    terms = (adjoint(basis) @ matrices).conj() * (triangle @ amplitudes[..., None])
    remaining = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
    explained = remaining[:, :1] - remaining
    dsomp = remaining.real**2 + remaining.imag**2
    return dsomp, dsomp + 2 * (remaining * explained.conj()).real


def ratios(scores: FloatArray, support: IntArray) -> FloatArray:
    """ρ for each L_o, (..., paths), from scores summed over frames, (..., paths, atoms)."""
    wrong = np.delete(scores, support, axis=-1).max(axis=-1)
    sought = np.triu(np.ones((len(support), len(support)), dtype=bool))
    right = np.where(sought, scores[..., support], -np.inf).max(axis=-1)
    return np.divide(wrong, right, out=np.where(wrong < right, 0.0, np.inf), where=right > 0)


def _rho(scores: FloatArray, support: ArrayLike, found: int) -> float:
    _check_found(found, scores.shape[1])
    return float(ratios(scores.sum(axis=0), np.asarray(support))[found])


def _limit(antennas: int, chains: int, paths: int, found: int, dimensions: int) -> float:
    if not antennas >= chains >= paths:
        raise InputError(
            f"Theorem 2 needs antennas ≥ chains ≥ paths, not {antennas}, {chains} and {paths}."
        )
    _check_found(found, paths)
    if antennas == chains:
        return 0.0
    sought = paths - found
    return sought / (sought - 1 + dimensions * (antennas - found - 1) / (antennas - chains))


def _check_found(found: int, paths: int) -> None:
    if not isinstance(found, int | np.integer) or not 0 <= found < paths:
        raise InputError(f"found must be a whole number from 0 to {paths - 1}, not {found!r}.")


def _one_matrix(sensing: ArrayLike) -> ComplexArray:
    matrix = as_complex(sensing, "sensing")
    if matrix.ndim != 2:
        raise InputError(f"sensing must be one matrix, (chains, atoms), not {matrix.shape}.")
    return matrix


def _checked(
    sensing: ArrayLike, gains: ArrayLike, support: ArrayLike
) -> tuple[ComplexArray, ComplexArray, IntArray]:
    matrices, amplitudes = as_complex(sensing, "sensing"), as_complex(gains, "gains")
    atoms = np.asarray(support)
    if (
        matrices.ndim not in (2, 3)
        or amplitudes.ndim != 2
        or atoms.shape != amplitudes.shape[1:]
        or matrices.shape[:-2] not in ((), amplitudes.shape[:1])
    ):
        raise InputError(
            f"sensing {matrices.shape}, gains {amplitudes.shape} and support {atoms.shape} must "
            "have shapes ([frames,] chains, atoms), (frames, paths) and (paths,)."
        )
    chains, columns = matrices.shape[-2:]
    if atoms.dtype.kind not in "iu" or len(set(atoms) & set(range(columns))) < len(atoms):
        raise InputError(f"support must hold distinct whole numbers from 0 to {columns - 1}.")
    if len(atoms) > min(chains, columns - 1):
        raise InputError(
            f"support has {len(atoms)} atoms. It may have at most one for each of the {chains} "
            f"chains, and must leave out one of the {columns} atoms."
        )
    return matrices, amplitudes, atoms
