"""NumPy's .npy and .npz. A pickle is listed, and never loaded."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim_backend.array_files.variable import Variable, kind_of, read_exactly

MAGIC = b"\x93NUMPY"


def npy_variable(name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    with opener() as stream:
        shape, _, dtype = _header(stream)

    def read() -> NDArray[Any]:
        with opener() as stream:
            by_columns = _header(stream)[1]
            data = read_exactly(stream, math.prod(shape) * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")

    return Variable(name, shape, kind_of(dtype), read)


def npz_variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    for member in archive.infolist():
        if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
            yield npy_variable(member.filename.removesuffix(".npy"), partial(archive.open, member))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = np.lib.format.read_magic(stream)
    with warnings.catch_warnings():
        # NumPy warns that a header from Python 2 is slower to parse.
        warnings.simplefilter("ignore")
        if major == 1:
            return np.lib.format.read_array_header_1_0(stream)
        # Version 3 differs from version 2 only in the encoding of field names.
        return np.lib.format.read_array_header_2_0(stream)
