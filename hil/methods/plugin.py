"""A researcher's own estimator, named `module:function` on the command line."""

import contextlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from estimators.arrays import InputError
from estimators.covariance import as_covariance
from estimators.geometry import Path as PropagationPath
from hil.errors import RunError
from hil.methods.method import Found, Method, Setup, raw_arrays, refuse_mobile
from hil.window import Frames


class Plugin(Method):
    """Calls `function(combiners, samples)`, and expects a covariance or an object that has one.

    The function also gets each of `positions`, `dictionary` and `paths` that it names.
    """

    needs_captures = True

    def __init__(self, name: str, setup: Setup) -> None:
        refuse_mobile(name, setup)
        self._name, self._antennas = name, setup.array.antennas
        self._function = _load(name)
        offered: dict[str, Callable[[], Any]] = {
            "positions": lambda: setup.array.positions,
            "dictionary": lambda: setup.dictionary.responses,
            "paths": lambda: setup.paths,
        }
        try:
            signature = inspect.signature(self._function)
            self._extra = {key: offered[key]() for key in signature.parameters if key in offered}
            signature.bind(None, None, **self._extra)
        except TypeError as error:
            raise InputError(
                f"{name} must take (combiners, samples), then any of {', '.join(offered)}: {error}."
            ) from None

    def final(self, frames: Frames) -> Found:
        # Copies, so that a function which works in place cannot disturb the estimators beside it.
        extra = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self._extra.items()}
        try:
            with contextlib.redirect_stdout(sys.stderr):
                result = self._function(*raw_arrays(frames), **extra)
            estimate = as_covariance(getattr(result, "covariance", result), "its covariance")
        except Exception as error:
            raise RunError(f"{self._name} failed: {type(error).__name__}: {error}") from error
        if len(estimate.factor) != self._antennas:
            raise RunError(
                f"{self._name} returned a covariance for {len(estimate.factor)} antennas, "
                f"and the array has {self._antennas}."
            )
        listed = getattr(result, "paths", ())
        paths = [path for path in np.ravel(listed) if isinstance(path, PropagationPath)]
        if not np.isfinite([value or 0 for path in paths for value in vars(path).values()]).all():
            raise RunError(f"{self._name} returned a path with a NaN or infinity in it.")
        return Found(estimate, len(frames), tuple(sorted(paths, key=lambda path: -path.power_db)))


def _load(name: str) -> Callable[..., Any]:
    module, _, attribute = name.rpartition(":")
    folder = Path.cwd()
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            function: Callable[..., Any] = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from error
    return function
