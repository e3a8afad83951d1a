"""The testbed: scenarios, the controller, the stream, the live estimator, recordings, the CLI.

The names below load on first use, so that `hil --help` imports no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.errors import RunError

if TYPE_CHECKING:
    from hil.profiles import load_profile
    from hil.recording.reader import Recording
    from hil.stream.updates import subscribe
    from hil.update import Update

__all__ = ["Recording", "RunError", "Update", "load_profile", "subscribe"]

_HOMES = {
    "Recording": "recording.reader",
    "Update": "update",
    "load_profile": "profiles",
    "subscribe": "stream.updates",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hil.{_HOMES[name]}"), name)
