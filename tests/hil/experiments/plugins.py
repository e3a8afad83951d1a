"""Users' estimators that misbehave, for `module:function`."""

import os
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

MODULE = "tests.hil.experiments.plugins"


def backproject(combiners, samples):
    columns = np.hstack(list(combiners.conj().swapaxes(1, 2) @ samples))
    return columns @ columns.conj().T


def fails_on_four(combiners, samples):
    if len(samples) == 4:
        raise ValueError('=1+1, "four"\n\x1b[31m')
    return backproject(combiners, samples)


def crashes_on_four(combiners, samples):
    if len(samples) == 4:
        os._exit(1)
    print("chatter")
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    return backproject(combiners, samples)


def gated(combiners, samples):
    """After four calls in a process, waits for as long as the file $GATE exists."""
    gate = Path(os.environ.get("GATE", "/no/gate"))
    _calls.append(None)
    if len(_calls) > 4 and gate.exists():
        gate.with_name(f"waiting-{os.getpid()}").touch()
        while gate.exists():
            time.sleep(0.01)
    return backproject(combiners, samples)


_calls = []
