"""An experiment's rows as arrays over seeds, so that differences are paired."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from hil.experiments.experiment import Row
from hil.experiments.statistics import grouped


class Trials:
    """`trials(metric, *values)` is that metric for each seed, where `keys` have those values."""

    def __init__(self, rows: Sequence[Row], keys: Sequence[str]) -> None:
        # One failure takes its whole seed out, which keeps the others paired.
        failed = {row["seed"] for row in rows if row["error"]}
        self.count = len({row["seed"] for row in rows} - failed)
        self.frames: list[int] = sorted({row["frames"] for row in rows})
        self._groups = grouped((row for row in rows if row["seed"] not in failed), keys)

    def __call__(self, metric: str, *values: Any) -> FloatArray:
        return np.array([row[metric] for row in self._groups[values]])

    def by_frames(self, metric: str, *values: Any) -> FloatArray:
        """The same for each number of frames, which is the last key: (frames, seeds)."""
        return np.array([self(metric, *values, frames) for frames in self.frames])
