"""The files that a trial depends on, and their digests, so that a changed one is noticed."""

import hashlib
from functools import cache, lru_cache
from pathlib import Path

from estimators.arrays import ComplexArray
from hil.methods.plugin import module_of
from hil.scenario.settings import Scenario
from sim_backend.channel_file import load_channel, split_variable


def recording(scenario: Scenario) -> tuple[ComplexArray | None, str]:
    """The snapshots of the scenario's channel file, if it has one, and their digest."""
    if not scenario.channel.file:
        return None, ""
    path = Path(scenario.channel.file)
    file, _ = split_variable(path)
    changed_ns = file.stat().st_mtime_ns if file.exists() else 0
    return _load(path, scenario.channel.axes, changed_ns)


@cache
def code_digest(name: str) -> str:
    """Of the module behind a loaded `module:function`, as it was when this process first asked."""
    file = Path(module_of(name).__file__ or "") if ":" in name else Path()
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else ""


@lru_cache(maxsize=1)
def _load(path: Path, axes: tuple[str, ...], _changed_ns: int) -> tuple[ComplexArray, str]:
    snapshots = load_channel(path, axes)
    digest = hashlib.sha256(repr(snapshots.shape).encode())
    for snapshot in snapshots:
        digest.update(snapshot.tobytes())
    return snapshots, digest.hexdigest()
