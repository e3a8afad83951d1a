"""A covariance matrix held as a factor, so that a large one of low rank is never formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import ComplexArray, FloatArray, InputError, adjoint, as_complex


@dataclass(frozen=True, eq=False)
class Covariance:
    """R = F Fᴴ, which is Hermitian and positive semidefinite by construction.

    Attributes:
        factor: F, (antennas, columns), with at least one column.
    """

    factor: ComplexArray

    @cached_property
    def covariance(self) -> ComplexArray:
        """R, (antennas, antennas), in the samples' units."""
        product = self.factor @ adjoint(self.factor)
        return (product + adjoint(product)) / 2

    @property
    def eigenvalues(self) -> FloatArray:
        """The eigenvalues of R, largest first. Those that the factor's shape makes zero are cut."""
        return self._eigen[1]

    def precoder(self, rank: int) -> ComplexArray:
        """The dominant eigenvectors of R, (antennas, rank), strongest first.

        Past the rank of R, the columns are an arbitrary orthonormal completion.
        """
        vectors = self._eigen[0]
        antennas, known = vectors.shape
        if not isinstance(rank, int | np.integer) or not 1 <= rank <= antennas:
            raise InputError(f"rank must be a whole number from 1 to {antennas}, not {rank}.")
        if rank <= known:
            return vectors[:, :rank].copy()
        completed = np.linalg.qr(np.hstack([vectors, np.eye(antennas, rank - known)]))[0]
        return np.hstack([vectors, completed[:, known:]])

    @cached_property
    def _eigen(self) -> tuple[ComplexArray, FloatArray]:
        vectors, singular_values, _ = np.linalg.svd(self.factor, full_matrices=False)
        # An eigenvector's phase is free. Fixing it keeps precoders steady from update to update.
        return vectors * np.exp(-1j * np.angle(vectors[0])), singular_values**2


def square_root(matrix: ComplexArray) -> ComplexArray:
    """A factor F of a Hermitian matrix, F Fᴴ, with any negative eigenvalue taken as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def as_square(matrix: ArrayLike, name: str) -> ComplexArray:
    """`matrix`, once it is known to be square and finite."""
    square = as_complex(matrix, name)
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise InputError(f"{name} must have shape (antennas, antennas), not {square.shape}.")
    return square


def as_covariance(value: ArrayLike | Covariance, name: str) -> Covariance:
    """A covariance from either form."""
    if isinstance(value, Covariance):
        return value
    matrix = as_square(value, name)
    return Covariance(square_root((matrix + adjoint(matrix)) / 2))
