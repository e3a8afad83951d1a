"""One way in to every format, and one place where a reader's failure becomes a plain error."""

import itertools
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from estimators.arrays import InputError
from sim_backend.array_files import matlab, npy, sigmf
from sim_backend.array_files.variable import MOST_VALUES, MOST_VARIABLES, FormatError, Variable

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_LISTED = 8


@dataclass(frozen=True)
class ArrayFile:
    """An open file, and what it holds."""

    path: Path
    variables: list[Variable]

    def find(self, name: str) -> Variable | None:
        """The variable of that name: as spelled, else in any case, else as a struct's field."""
        lower = name.lower()
        for found in (
            [each for each in self.variables if each.name == name],
            [each for each in self.variables if each.name.lower() == lower],
            [each for each in self.variables if each.name.lower().endswith(f".{lower}")],
        ):
            if len(found) > 1:
                raise InputError(f"{self.path} has more than one {name}: {listing(found)}.")
            if found:
                return found[0]
        return None

    def check_numbers(self, variable: Variable) -> None:
        """Refuse a variable that holds no numbers, without reading it."""
        if variable.kind == "other" or variable.size == 0:
            cause = "is not an array of numbers" if variable.kind == "other" else "is empty"
            raise InputError(f"{self.path}: {variable.name or 'the array'} {cause}.")

    def load(self, variable: Variable) -> NDArray[Any]:
        """The values of a variable that holds numbers, and is within the limit."""
        self.check_numbers(variable)
        if variable.size > MOST_VALUES:
            raise InputError(
                f"{self.path} is too large: it holds {variable}, and the limit is "
                f"{MOST_VALUES:,} values. Save a part of it."
            )
        with _explained(self.path):
            return variable.read()


@contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """Open a .npy, .npz, .mat, HDF5 or SigMF file. All but SigMF are known by their contents."""
    with ExitStack() as files:
        with _explained(path):
            variables = list(itertools.islice(_variables(path, files), MOST_VARIABLES + 1))
            if len(variables) > MOST_VARIABLES:
                raise FormatError(f"has over {MOST_VARIABLES:,} variables, which is the limit")
            if any(type(n) is not int or n < 0 for each in variables for n in each.shape):
                raise ValueError("an array has an impossible shape")
        yield ArrayFile(path, variables)


def listing(variables: list[Variable]) -> str:
    """The first few variables, with their kinds and shapes."""
    more = f" and {len(variables) - _LISTED} more" if len(variables) > _LISTED else ""
    return (", ".join(map(str, variables[:_LISTED])) + more).replace("\n", " ") or "nothing"


def _variables(path: Path, files: ExitStack) -> Iterable[Variable]:
    if path.exists() and not path.is_file():
        raise FormatError(f"is a {'folder' if path.is_dir() else 'pipe or device'}, not a file")
    if path.exists() and path.stat().st_size == 0:
        raise FormatError("is empty")
    if sigmf.is_sigmf(path):
        return [sigmf.sigmf_variable(path, files)]
    file = files.enter_context(path.open("rb"))
    head = file.read(520)
    if head.startswith(npy.MAGIC):
        return [npy.npy_variable("", lambda: path.open("rb"))]
    if head.startswith(b"PK"):
        if not zipfile.is_zipfile(file):
            raise EOFError
        return npy.npz_variables(files.enter_context(zipfile.ZipFile(file)))
    if _HDF5_MAGIC in (head[:8], head[512:]):
        import h5py

        from sim_backend.array_files.hdf5 import hdf5_variables

        root = files.enter_context(h5py.File(file))
        return hdf5_variables(root, head.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
    if order := matlab.BYTE_ORDERS.get(head[124 : matlab.HEADER_BYTES]):
        return matlab.level_5_variables(file, order)
    if head.startswith(b"MATLAB") or npy.MAGIC.startswith(head):
        raise EOFError
    if head.startswith(b"version https://git-lfs"):
        raise FormatError("is a Git LFS pointer, not the data. Run git lfs pull")
    remedy = ". In MATLAB or Octave, save it with -v7" if path.suffix.lower() == ".mat" else ""
    raise FormatError(f"is not a NumPy (.npy, .npz), MATLAB (v5 to v7.3) or SigMF file{remedy}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise InputError(f"{path} {error}.") from None
    except EOFError:
        raise InputError(
            f"{path} is truncated: it ends before its data does. Copy or save it again."
        ) from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save a part of it.") from None
    # On damaged bytes, NumPy, zipfile, tarfile, zlib and h5py raise a dozen unrelated classes.
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path} is truncated or damaged ({cause}). Copy or save it again."
        ) from None
