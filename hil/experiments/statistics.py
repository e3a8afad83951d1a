"""Means, medians and shares, each with its 95% confidence interval."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.arrays import BoolArray
from hil.experiments.experiment import Row

_TAIL = 0.025


class Interval(NamedTuple):
    """An estimate and its limits, which are infinite if there are too few trials to set them."""

    value: float
    low: float
    high: float


def mean(values: ArrayLike) -> Interval:
    """By Student's t."""
    sample = np.asarray(values, dtype=float)
    centre, count, half = float(sample.mean()), len(sample), np.inf
    if count > 1:
        half = float(special.stdtrit(count - 1, 1 - _TAIL) * sample.std(ddof=1) / np.sqrt(count))
    return Interval(centre, centre - half, centre + half)


def median(values: ArrayLike) -> Interval:
    """By order statistics, which assumes nothing of the distribution."""
    ordered = np.sort(np.asarray(values, dtype=float))
    count = len(ordered)
    outside = int(np.sum(special.bdtr(np.arange(count), count, 0.5) <= _TAIL))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (-np.inf, np.inf)
    return Interval(float(np.median(ordered)), float(low), float(high))


def share(events: ArrayLike) -> Interval:
    """The probability of an event, by Wilson's interval, which stays sound at 0 and 1."""
    count, seen = np.size(events), float(np.mean(np.asarray(events, dtype=float)))
    spread = float(special.ndtri(1 - _TAIL)) ** 2 / count
    centre = (seen + spread / 2) / (1 + spread)
    half = float(np.sqrt(spread * seen * (1 - seen) + spread**2 / 4)) / (1 + spread)
    return Interval(seen, min(seen, max(centre - half, 0.0)), max(seen, min(centre + half, 1.0)))


def share_gap(first: BoolArray, second: BoolArray) -> Interval:
    """P(first) − P(second) on paired trials, by Agresti and Min's interval.

    It adds half a trial to each of the four outcomes, so that no difference seen is not taken for
    proof of none.
    """
    count = len(first) + 2
    won, lost = (np.sum(first & ~second) + 0.5) / count, (np.sum(second & ~first) + 0.5) / count
    half = special.ndtri(1 - _TAIL) * np.sqrt((won + lost - (won - lost) ** 2) / count)
    seen = float(first.mean() - second.mean())
    return Interval(seen, float(won - lost - half), float(won - lost + half))


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def summarise(rows: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> list[Row]:
    """A row for each combination of `keys`: its counts, and each metric with its limits.

    NMSE has so heavy a tail that it is summarised by its median. The others are means.
    """
    summary = []
    for values, group in grouped(rows, keys).items():
        failed = sum(row["error"] is not None for row in group)
        line = dict(zip(keys, values, strict=True), trials=len(group) - failed, failed=failed)
        for metric in metrics:
            sample = [row[metric] for row in group if row[metric] is not None]
            numbers = (median if metric == "nmse_db" else mean)(sample) if sample else 3 * [np.nan]
            for name, number in zip(limit_names(metric), numbers, strict=True):
                bounded = min(max(number, 0.0), 1.0) if metric == "eta" else number
                line[name] = bounded if np.isfinite(number) else None
        summary.append(line)
    return summary


def limit_names(metric: str) -> tuple[str, str, str]:
    """The columns of an `Interval`."""
    return metric, f"{metric}_low", f"{metric}_high"
