"""Other readings of section V-B's direct extensions, as `module:function` estimators.

Both treat each subcarrier of each frame as one more snapshot of the narrowband algorithm.
"""

import estimators
from estimators.arrays import ComplexArray


def pooled_dcomp(
    combiners: ComplexArray, samples: ComplexArray, dictionary: ComplexArray, paths: int
) -> estimators.SparseEstimate:
    """DCOMP over T K frames of one snapshot, with each combiner repeated K times."""
    _, chains, bins = samples.shape
    snapshots = samples.swapaxes(1, 2).reshape(-1, chains)
    return estimators.dcomp(combiners.repeat(bins, axis=0), snapshots, dictionary, paths)


def pooled_comp(
    combiners: ComplexArray, samples: ComplexArray, dictionary: ComplexArray, paths: int
) -> estimators.SparseEstimate:
    """COMP over all T K snapshots, which needs a fixed combiner."""
    return estimators.comp(combiners, samples, dictionary, paths)
