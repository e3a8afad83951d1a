"""A fully digital array's recording, from a file as its owner saved it."""

import os
from collections.abc import Sequence
from pathlib import Path

from estimators.arrays import ComplexArray, InputError
from sim_backend.array_files.opening import ArrayFile, listing, open_arrays
from sim_backend.array_files.values import (
    as_native_complex,
    check_range,
    finite_rows,
    report_dropped,
)
from sim_backend.array_files.variable import Variable

AXES = ("snapshot", "bin", "antenna")


def load_channel(path: Path, axes: Sequence[str] = ()) -> ComplexArray:
    """The recording in a .npy, .npz, .mat or SigMF file, (snapshots, bins, antennas).

    Snapshots with a NaN or infinity are dropped, with one `InputWarning`.

    Args:
        path: The file, or FILE:VARIABLE to pick one of several arrays.
        axes: The file's order of axes, from "snapshot", "bin" and "antenna". By default it is
            that order, without "bin" for a matrix.
    """
    path, name = split_variable(Path(path))
    order = _axis_names(axes)
    with open_arrays(path) as file:
        variable = _named(file, name) if name else _only_recording(file)
        sizes = _sizes(path, variable, order)
        values = file.load(variable).reshape(tuple(sizes.values()))
    snapshots = as_native_complex(values.transpose([list(sizes).index(axis) for axis in AXES]))
    kept = finite_rows(snapshots)
    report_dropped(path, kept, "snapshot")
    snapshots = snapshots if kept.all() else snapshots[kept]
    check_range(path, snapshots, "values")
    return snapshots


def split_variable(path: Path) -> tuple[Path, str]:
    """FILE and VARIABLE. A file whose own name has a colon comes first."""
    whole = os.path.expanduser(path)
    file, _, name = whole.rpartition(":")
    if os.path.isfile(file) and not os.path.exists(whole):
        return Path(file), name
    return Path(whole), ""


def _axis_names(axes: Sequence[str]) -> tuple[str, ...]:
    given = axes.split(",") if isinstance(axes, str) and axes else axes
    names = tuple(axis.strip().lower().removesuffix("s") for axis in given)
    if names and not (
        len(set(names)) == len(names) > 1 and "antenna" in names and set(names) <= set(AXES)
    ):
        raise InputError(
            f"--axes cannot be {','.join(given)!r}. Name antenna, and snapshot or bin or both, "
            "once each and in the file's order, like bin,antenna,snapshot."
        )
    return names


def _is_recording(variable: Variable) -> bool:
    """A number or a vector, such as a gain or a calibration, cannot be one."""
    return variable.kind == "complex" and variable.size > max(variable.shape, default=1)


def _only_recording(file: ArrayFile) -> Variable:
    found = [variable for variable in file.variables if _is_recording(variable)]
    if len(found) > 1:
        raise InputError(
            f"{file.path} has {len(found)} complex arrays: {listing(found)}.\n"
            f"Name one, like {file.path}:{found[0].name.splitlines()[0]}"
        )
    if not found:
        raise _no_recording(file.path, file.variables)
    return found[0]


def _named(file: ArrayFile, name: str) -> Variable:
    variable = file.find(name)
    if variable is None:
        raise InputError(f"{file.path} has no variable {name}. It holds {listing(file.variables)}.")
    if not _is_recording(variable):
        raise _no_recording(file.path, [variable])
    return variable


def _no_recording(path: Path, variables: list[Variable]) -> InputError:
    kinds = {variable.kind for variable in variables if variable.size}
    cause = "has no array of numbers" if kinds else "is empty"
    if "complex" in kinds:
        cause = "has no complex array of two or more axes"
    elif "real" in kinds:
        cause = "is real-valued"
    return InputError(
        f"{path} {cause}: it holds {listing(variables)}.\n"
        "A channel file needs complex (I/Q) values, with several from each of several antennas."
    )


def _sizes(path: Path, variable: Variable, order: tuple[str, ...]) -> dict[str, int]:
    """The length of each of the three axes, in the order in which the file holds them."""
    shape = variable.shape
    if variable.origin == "sigmf":
        if order and order[-1] != "antenna":
            raise InputError(f"{path} is SigMF, whose antennas come last. Leave --axes out.")
        if len(order) == 2:
            shape = (variable.size // shape[-1], shape[-1])
        elif len(shape) == 2:
            order = ()
    if len(shape) > (len(order) or 3) and len(shape) - shape.count(1) <= (len(order) or 3):
        shape = tuple(length for length in shape if length > 1)
    if variable.origin == "matlab" and len(shape) == 2 and order[2:] in (("snapshot",), ("bin",)):
        # MATLAB drops a last axis of length one.
        shape = (*shape, 1)
    order = order or (AXES if len(shape) > 2 else ("snapshot", "antenna"))
    if len(shape) > 3:
        raise InputError(
            f"{path} holds {variable}, and a channel has at most three axes: snapshot, bin and "
            "antenna. Save one slice of it."
        )
    if len(shape) != len(order):
        raise InputError(
            f"{path} holds {variable}, which has {len(shape)} axes, and --axes names {len(order)}."
        )
    sizes = dict(zip(order, shape, strict=True))
    if sizes["antenna"] == 1:
        raise InputError(
            f"{path} holds {variable}, which as {','.join(order)} has one antenna. Check --axes."
        )
    return sizes | {axis: 1 for axis in AXES if axis not in sizes}
