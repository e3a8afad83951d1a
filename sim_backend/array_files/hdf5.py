"""HDF5, and so MATLAB's v7.3 format, which stores every array transposed."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sim_backend.array_files.variable import (
    MOST_NESTING,
    MOST_VALUES,
    Kind,
    Variable,
    from_parts,
    kind_of,
)


def hdf5_variables(group: Any, matlab: bool, names: tuple[str, ...] = ()) -> Iterator[Variable]:
    """The datasets under `group`. Links, which may lead to other files, are not followed."""
    for name in group:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item, path = group[name], (*names, name)
        if isinstance(item, h5py.Dataset):
            yield _variable(item, ".".join(path), matlab or "MATLAB_class" in item.attrs)
        elif isinstance(item, h5py.Group) and len(path) < MOST_NESTING:
            if "MATLAB_sparse" in item.attrs:
                yield Variable(".".join(path), (), "other", partial(np.empty, 0))
            else:
                yield from hdf5_variables(item, matlab, path)


def _variable(dataset: Any, name: str, matlab: bool) -> Variable:
    dtype = dataset.dtype
    kind: Kind = "complex" if set(dtype.names or ()) == {"real", "imag"} else kind_of(dtype)
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    if is_text or "MATLAB_object_decode" in dataset.attrs or dataset.external or dataset.is_virtual:
        kind = "other"
    shape = (0, 0) if dataset.shape is None or "MATLAB_empty" in dataset.attrs else dataset.shape

    def read() -> NDArray[Any]:
        if math.prod(dataset.chunks or ()) > MOST_VALUES or dtype.itemsize > 32:
            raise ValueError("its chunks are too large")
        values = np.asarray(dataset[()])
        values = from_parts(values["real"], values["imag"]) if dtype.names else values
        return values.T if matlab else values

    return Variable(
        name, shape[::-1] if matlab else shape, kind, read, "matlab" if matlab else None
    )
