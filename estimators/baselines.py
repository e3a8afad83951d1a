"""What the paper's estimators are compared with. docs/sweeps.md states each reading.

They take whitened frames, as `estimators.greedy.solve` does.
"""

from collections.abc import Iterable

import numpy as np

from estimators.arrays import ComplexArray, FloatArray
from estimators.greedy import SparseEstimate, solve
from estimators.pursuit import Residual, best_atom
from estimators.sensing import CombinedSensing, Dictionary
from estimators.whitening import Measurements, compress


def diagonal_omp(measured: Measurements, dictionary: Dictionary, paths: int) -> SparseEstimate:
    """OMP on vec(R̂_y) = (Φ* ⊙ Φ) diag(R_g), for a diagonal R_g (Park and Heath, section III-B).

    The frames' equations are stacked, so the combiner may vary, and paths may outnumber chains.
    As in the paper, the noise term is left in. A power that comes out negative is taken as zero.
    """
    sensing = CombinedSensing(measured.combiners, dictionary)
    snapshots = measured.factors.swapaxes(1, 2)
    correlations = residual = sensing.scores(snapshots, snapshots)
    support: list[int] = []
    gram = np.empty((paths, dictionary.atoms))
    for step in range(paths):
        support.append(best_atom(np.abs(residual), support))
        column = sensing.column(support[-1])[:, None]
        gram[step] = sensing.scores(column, column)
        powers = np.linalg.lstsq(gram[: step + 1, support], correlations[support])[0]
        residual = correlations - powers @ gram[: step + 1]
    return independent_paths(dictionary, support, np.maximum(powers, 0))


def direct_comp(measured: Measurements, dictionary: Dictionary, paths: int) -> SparseEstimate:
    """COMP over the subcarriers of each frame alone, and then the mean of the T estimates."""
    frames = (measured[frame : frame + 1] for frame in range(len(measured)))
    return _mean_estimate(frames, dictionary, paths)


def direct_dcomp(
    combiners: ComplexArray, samples: ComplexArray, dictionary: Dictionary, paths: int
) -> SparseEstimate:
    """DCOMP over the frames of each subcarrier alone, and then the mean of the K estimates.

    The other reading, DCOMP over all T K snapshots at once, is algebraically WB-DCOMP.

    Args:
        combiners: Whitened, (frames, chains, antennas).
        samples: Whitened, (frames, chains, bins).
        dictionary: A.
        paths: L.
    """
    bins = (Measurements(combiners, column[:, :, None], 1) for column in samples.transpose(2, 0, 1))
    return _mean_estimate(bins, dictionary, paths)


def independent_paths(
    dictionary: Dictionary, support: list[int], powers: FloatArray
) -> SparseEstimate:
    """R̂ = Σ_ℓ p_ℓ a_ℓ a_ℓᴴ."""
    factor = dictionary.responses[:, support] * np.sqrt(powers)
    return SparseEstimate(factor, np.array(support), powers)


def _mean_estimate(
    parts: Iterable[Measurements], dictionary: Dictionary, paths: int
) -> SparseEstimate:
    """The mean of a covariance pursuit's estimates. Its support is the union of theirs."""
    found = [solve(part, dictionary, paths, Residual.COVARIANCE) for part in parts]
    atoms = np.concatenate([estimate.support for estimate in found])
    powers = np.bincount(atoms, np.concatenate([estimate.powers for estimate in found]))
    support = np.array(list(dict.fromkeys(atoms.tolist())))
    factor = compress(np.hstack([estimate.factor for estimate in found])[None])[0] * np.sqrt(paths)
    return SparseEstimate(factor, support, powers[support] / len(found))
