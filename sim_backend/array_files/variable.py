"""One named value in a file, described before any of it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

# 2 GiB in single precision, 4 GiB in double.
MOST_VALUES = 2**28
MOST_VARIABLES = 10_000
MOST_NESTING = 8
BLOCK_BYTES = 2**20

Kind = Literal["complex", "real", "other"]


class FormatError(Exception):
    """What is wrong with a file, as the rest of a sentence that starts with its name."""


@dataclass(frozen=True)
class Variable:
    """An array, or something else that was saved beside one.

    Attributes:
        name: Its name, with dots for the fields of a struct. Empty in a file of one array.
        shape: As its author saw it.
        kind: "other" for text, cells, pickles and the like, which are never read.
        read: Reads it, while the file is open.
        origin: The format, where that bears on the meaning of the shape.
    """

    name: str
    shape: tuple[int, ...]
    kind: Kind
    read: Callable[[], NDArray[Any]]
    origin: Literal["matlab", "sigmf"] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dimensions(self) -> str:
        return "×".join(map(str, self.shape)) or "1"

    def __str__(self) -> str:
        what = "not numbers" if self.kind == "other" else f"{self.kind} {self.dimensions}"
        return f"{self.name[:64] or 'one array'} ({what})"


def kind_of(dtype: np.dtype[Any]) -> Kind:
    if dtype.kind == "c":
        return "complex"
    return "real" if dtype.kind in "fiub" else "other"


def read_exactly(stream: IO[bytes], size: int) -> bytearray:
    """`size` bytes. Memory grows only as they arrive, so a header that lies costs nothing."""
    data = bytearray()
    while len(data) < size:
        block = stream.read(min(BLOCK_BYTES, size - len(data)))
        if not block:
            raise EOFError
        data += block
    return data


def from_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """real + j imaginary, in the least precision that holds both."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values
