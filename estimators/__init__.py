"""Spatial covariance estimation for hybrid arrays: the mathematics, on NumPy arrays.

Shapes, signs and units are in docs/conventions.md.
"""

from estimators.arrays import InputError, InputWarning
from estimators.covariance import Covariance
from estimators.geometry import Path, dictionary, direction_grid, line_positions, steering
from estimators.greedy import ScaleWarning, SparseEstimate, comp, dcomp, dsomp, omp, somp, wb_dcomp
from estimators.metrics import efficiency, nmse_db
from estimators.precoding import HybridPrecoder, realise
from estimators.whitening import whiten

__all__ = [
    "Covariance",
    "HybridPrecoder",
    "InputError",
    "InputWarning",
    "Path",
    "ScaleWarning",
    "SparseEstimate",
    "comp",
    "dcomp",
    "dictionary",
    "direction_grid",
    "dsomp",
    "efficiency",
    "line_positions",
    "nmse_db",
    "omp",
    "realise",
    "somp",
    "steering",
    "wb_dcomp",
    "whiten",
]
