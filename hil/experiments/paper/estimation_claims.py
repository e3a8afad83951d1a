"""What section VI-B says of figures 7 to 9, each as something to measure.

A lead is a difference in η on the same draws, averaged over the figure's values of T. The paper
puts no numbers to its words, so the thresholds are ours.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from hil.experiments.paper.figures import (
    APPROACHES,
    NARROWBAND,
    POOLED_COMP,
    POOLED_DCOMP,
    WIDEBAND,
)
from hil.experiments.paper.trials import Trials
from hil.experiments.paper.verdicts import Check, Claim
from hil.experiments.statistics import Interval, mean

_BETTER, _MARGINAL, _CONSIDERABLE, _REMARKABLE = 0.001, 0.02, 0.05, 0.1
_WORKING_ETA = 0.8
_SAME_TREND = -0.7
_FIXED, _VARYING = ("omp", "somp", "comp"), ("dsomp", "dcomp")
_LABELS = NARROWBAND | APPROACHES


def narrowband_claims(trials: Trials) -> list[Claim]:
    """The keys are the chains, the estimator and the frames."""

    def leads(chains: int, winners: Iterable[str], losers: Iterable[str], by: float) -> list[Check]:
        return [
            Check(f"lead of {_LABELS[a]} over {_LABELS[b]}", _lead(trials, a, b, chains), above=by)
            for a, b in product(winners, losers)
        ]

    longest = trials.frames[-1]
    marginal = Check(
        "lead of DCOMP over DSOMP", _lead(trials, "dcomp", "dsomp", 16), -_MARGINAL, _MARGINAL
    )
    broken = [
        Check(
            f"η of {_LABELS[name]} at T = {longest}",
            mean(trials("eta", 8, name, longest)),
            below=_WORKING_ETA,
        )
        for name in _FIXED
    ]
    few, many = (
        trials.by_frames("eta", chains, "dcomp") - trials.by_frames("eta", chains, "somp")
        for chains in (8, 16)
    )
    grows = Check(
        "lead of DCOMP over SOMP, 8 chains less 16", mean((few - many).mean(axis=0)), _BETTER
    )
    statements = {
        "With 16 chains, COMP beats OMP and SOMP": leads(16, ["comp"], ["omp", "somp"], _BETTER),
        "With 16 chains, a varying combiner beats a fixed one": leads(
            16, _VARYING, _FIXED, _BETTER
        ),
        "With 16 chains, DSOMP and DCOMP differ only marginally": [marginal],
        "With 8 chains, no estimator works with a fixed combiner": broken,
        "With 8 chains, SOMP is even worse than OMP": leads(8, ["omp"], ["somp"], _BETTER),
        "With 8 chains, a varying combiner gains remarkably": leads(
            8, _VARYING, _FIXED, _REMARKABLE
        ),
        "With 8 chains, DCOMP gains considerably over DSOMP": leads(
            8, ["dcomp"], ["dsomp"], _CONSIDERABLE
        ),
        "The gain grows as the chains get fewer": [grows],
    }
    return [Claim(7, statement, checks) for statement, checks in statements.items()]


def multi_antenna_claims(trials: Trials) -> list[Claim]:
    """The keys are what varies within a frame, and the frames."""

    def leads(winners: Iterable[str], losers: Iterable[str]) -> list[Check]:
        return [
            Check(f"lead of '{_LABELS[a]}' over '{_LABELS[b]}'", _lead(trials, a, b), above=_BETTER)
            for a, b in product(winners, losers)
        ]

    one_end = ("combiner", "precoder")
    return [
        Claim(
            8, "Varying the weights within a frame helps", leads(["both", *one_end], ["neither"])
        ),
        Claim(8, "Varying them at both ends is best", leads(["both"], one_end)),
        Claim(8, "Rate loss follows η", [_trend(trials, APPROACHES)]),
    ]


def wideband_claims(trials: Trials) -> list[Claim]:
    """The keys are the estimator and the frames."""
    readings = {
        "direct-comp": "COMP, read as one estimate for each frame",
        POOLED_COMP: "COMP, read as all snapshots under a fixed combiner",
        "direct-dcomp": "DCOMP, read as one estimate for each subcarrier",
        POOLED_DCOMP: "DCOMP, read as one estimate from all T K snapshots",
    }
    claims = [
        Claim(
            9,
            f"WB-DCOMP beats the direct extension of {reading}",
            [Check("lead of WB-DCOMP", _lead(trials, "wb-dcomp", name), above=_BETTER)],
        )
        for name, reading in readings.items()
    ]
    return [*claims, Claim(9, "Rate loss follows η", [_trend(trials, WIDEBAND)])]


def _lead(trials: Trials, winner: str, loser: str, *values: int) -> Interval:
    gaps = trials.by_frames("eta", *values, winner) - trials.by_frames("eta", *values, loser)
    return mean(gaps.mean(axis=0))


def _trend(trials: Trials, curves: Iterable[str]) -> Check:
    """Spearman's correlation over all the points of the figure, taken in each trial."""
    ranks = [
        np.vstack([trials.by_frames(metric, name) for name in curves]).argsort(0).argsort(0).T
        for metric in ("eta", "rate_loss_percent")
    ]
    correlations = [np.corrcoef(pair)[0, 1] for pair in zip(*ranks, strict=True)]
    return Check("rank correlation of rate loss with η", mean(correlations), below=_SAME_TREND)
