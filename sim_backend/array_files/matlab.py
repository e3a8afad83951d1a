"""MATLAB's level 5 format, which `save -v6` and `save -v7` write.

SciPy cannot say whether a variable is complex without loading it, allocates whatever a header
claims, and can crash the process on a damaged file. So the numeric arrays are read here.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim_backend.array_files.variable import (
    BLOCK_BYTES,
    MOST_NESTING,
    Kind,
    Variable,
    from_parts,
    read_exactly,
)

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SINGLE, _OPAQUE, _NUMERIC = 2, 7, 17, range(6, 16)
_IS_COMPLEX = 0x800
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8"}


class _Inflater(io.RawIOBase):
    """The compressed bytes that come next in a file, inflated only as far as they are read."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib = file, zlib.decompressobj()

    def read(self, size: int = BLOCK_BYTES) -> bytes:
        while not self._zlib.eof:
            source = self._zlib.unconsumed_tail or self._file.read(2**16)
            if block := self._zlib.decompress(source, size):
                return block
            if not source:
                raise EOFError
        return b""


class _Cursor:
    """A place in one top-level variable, `position` bytes from the start of its matrix."""

    def __init__(self, file: IO[bytes], order: str, start: int, position: int = 0) -> None:
        self.order, self.position = order, 0
        self._stream: Any = file
        file.seek(start)
        if self.words(2)[0] == _COMPRESSED:
            self._stream = _Inflater(file)
        else:
            file.seek(start)
        self.position = 0
        self.skip_to(position)

    def take(self, size: int) -> bytearray:
        self.position += size
        return read_exactly(self._stream, size)

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}I", self.take(4 * count))

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.take(min(BLOCK_BYTES, position - self.position))

    def element(self, most_bytes: int = BLOCK_BYTES) -> tuple[int, bytearray]:
        """The type and contents of the next data element."""
        self.take(-self.position % 8)
        (tag,) = self.words(1)
        # Up to four bytes share one word with their type.
        code, size = (tag & 0xFFFF, tag >> 16) if tag >> 16 else (tag, self.words(1)[0])
        if size > most_bytes:
            raise ValueError("an element is longer than its header allows")
        return code, self.take(size)

    def numbers(self, most: int) -> NDArray[Any]:
        code, data = self.element(8 * most)
        if code not in _DTYPES:
            raise ValueError(f"{code} is not a type of number")
        return np.frombuffer(data, self.order + _DTYPES[code])

    def verify(self) -> None:
        """Read on to the checksum, if there is one."""
        while isinstance(self._stream, _Inflater) and self._stream.read():
            pass


def level_5_variables(file: IO[bytes], order: str) -> Iterator[Variable]:
    """The variables of a file, with the fields of each 1×1 struct in the struct's place."""
    start, end = HEADER_BYTES, file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start)
        size = 8 + struct.unpack(f"{order}2I", read_exactly(file, 8))[1]
        if start + size > end:
            raise EOFError
        cursor_at = partial(_Cursor, file, order, start)
        # A variable with no name is MATLAB's own store for objects.
        yield from (variable for variable in _matrix(cursor_at(), cursor_at, ()) if variable.name)
        start += size


def _matrix(
    cursor: _Cursor, cursor_at: Callable[[int], _Cursor], names: tuple[str, ...]
) -> Iterator[Variable]:
    cursor.take(-cursor.position % 8)
    code, size = cursor.words(2)
    end = cursor.position + size
    if code != _MATRIX:
        raise ValueError("a variable has no header")
    if size == 0:
        return
    flags = int(cursor.numbers(2)[0])
    matlab_class = flags & 0xFF
    shape = () if matlab_class == _OPAQUE else tuple(cursor.numbers(32).tolist())
    own_name = cursor.element()[1].decode(errors="replace")
    path = names or (own_name,)
    if matlab_class == _STRUCT and shape == (1, 1) and len(path) < MOST_NESTING:
        width, fields = int(cursor.numbers(1)[0]), cursor.element()[1]
        for offset in range(0, len(fields), max(width, 1)):
            field = fields[offset : offset + width].partition(b"\0")[0].decode(errors="replace")
            yield from _matrix(cursor, cursor_at, (*path, field))
    else:
        kind: Kind = "complex" if flags & _IS_COMPLEX else "real"
        read = partial(_read, partial(cursor_at, cursor.position), shape, flags)
        kind = kind if matlab_class in _NUMERIC else "other"
        yield Variable(".".join(path), shape, kind, read, "matlab")
    if names:
        cursor.skip_to(end)


def _read(open_cursor: Callable[[], _Cursor], shape: tuple[int, ...], flags: int) -> NDArray[Any]:
    cursor = open_cursor()
    # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
    precision = np.float32 if flags & 0xFF == _SINGLE else np.float64
    parts = [
        cursor.numbers(math.prod(shape)).astype(precision, copy=False).reshape(shape, order="F")
        for _ in range(2 if flags & _IS_COMPLEX else 1)
    ]
    cursor.verify()
    return from_parts(*parts) if flags & _IS_COMPLEX else parts[0]
