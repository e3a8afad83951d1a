"""What section VI-A says of figures 3 to 6, each as something to measure."""

from itertools import pairwise

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.recovery import rho_dsomp_bound
from hil.experiments.paper.noiseless import ANTENNAS, CHAINS, FRAMES, PATHS
from hil.experiments.paper.trials import Trials
from hil.experiments.paper.verdicts import Check, Claim
from hil.experiments.statistics import mean, median, share, share_gap

_LAST, _LONGEST = PATHS - 1, max(FRAMES)
_ROUNDING = 1e-4


def noiseless_claims(rho: Trials) -> list[Claim]:
    """The keys of `rho` are `found` and `frames`."""
    return [*_somp(rho), *_dsomp(rho), *_dcomp(rho)]


def _somp(rho: Trials) -> list[Claim]:
    def wins(found: int, frames: int) -> BoolArray:
        return rho("rho_somp", found, frames) < 1

    def gap(found: int) -> FloatArray:
        return 1.0 * (rho("rho_somp_limit", found, 1) < 1) - wins(found, 1)

    def distance(found: int, frames: int) -> FloatArray:
        return np.abs(np.log(rho("rho_somp", found, frames) / rho("rho_somp_limit", found, frames)))

    rises = [
        Check(f"rise in success from T = {a} to {b}", share_gap(wins(0, b), wins(0, a)), above=0)
        for a, b in pairwise((1, 4, 8, 64))
    ]
    limit = Check(
        f"mean of |ln(ρ / limit)| at T = {_LONGEST}", mean(distance(0, _LONGEST)), below=0.05
    )
    narrows = [
        Check(f"fall in SOMP's lead in success, {a} to {b} found", mean(gap(a) - gap(b)), above=0)
        for a, b in pairwise((0, 3, _LAST))
    ]
    same = Check("mean of |ln(OMP's ρ / SOMP's limit)|", mean(distance(_LAST, 1)), below=_ROUNDING)
    poor = [
        Check(f"success at the last step, T = {frames}", share(wins(_LAST, frames)), below=0.5)
        for frames in (1, _LONGEST)
    ]
    return [
        Claim(3, "SOMP's first step succeeds more often as T grows", rises),
        Claim(3, "SOMP's ρ converges to the limit of Proposition 1", [limit]),
        Claim(3, "The gap between OMP and SOMP narrows as paths are found", narrows),
        Claim(3, "With M = L, that gap is zero at the last step", [same]),
        Claim(3, "With M = L, OMP and SOMP mostly fail at the last step", poor),
    ]


def _dsomp(rho: Trials) -> list[Claim]:
    def scatter(found: int, frames: int) -> FloatArray:
        logarithms = np.log(rho("rho_dsomp", found, frames))
        return np.abs(logarithms - np.median(logarithms))

    settles = [
        Check(
            f"fall in the scatter of ln ρ from T = {a} to {b}, {found} found",
            mean(scatter(found, a) - scatter(found, b)),
            above=0,
        )
        for found in (0, _LAST)
        for a, b in pairwise((8, 64, _LONGEST))
    ]
    bounded = [
        Check(
            f"median ρ at T = {_LONGEST}, {found} found",
            median(rho("rho_dsomp", found, _LONGEST)),
            below=rho_dsomp_bound(ANTENNAS, CHAINS, PATHS, found),
        )
        for found in range(PATHS)
    ]
    slower = Check(
        f"scatter of ln ρ at T = 64, {_LAST} found less 0 found",
        mean(scatter(_LAST, 64) - scatter(0, 64)),
        above=0,
    )
    certain = [
        Claim(
            4,
            f"A modest T makes DSOMP's recovery certain, read as T = {frames}",
            [Check("success at every step", share(_recovers(rho, "dsomp", frames)), above=0.98)],
        )
        for frames in (64, _LONGEST)
    ]
    return [
        Claim(4, "DSOMP's ρ closes in on one value as T grows", settles),
        Claim(4, "That value is below the bound of Theorem 2", bounded),
        Claim(4, "It converges more slowly when more paths are found", [slower]),
        *certain,
    ]


def _dcomp(rho: Trials) -> list[Claim]:
    def lead(found: int) -> FloatArray:
        wins = [rho.by_frames(metric, found) < 1 for metric in ("rho_dcomp", "rho_dsomp")]
        return wins[0].mean(axis=0) - wins[1].mean(axis=0)

    left = []
    for frames in (1, 4, 8, 64):
        dcomp, dsomp = rho("rho_dcomp", _LAST, frames), rho("rho_dsomp", _LAST, frames)
        for quartile, x in enumerate(np.quantile(dsomp, [0.25, 0.5, 0.75]), 1):
            quantity = f"DCOMP's CDF less DSOMP's at DSOMP's quartile {quartile}, T = {frames}"
            left.append(Check(quantity, share_gap(dcomp < x, dsomp < x), above=0))
    differences = np.abs(rho.by_frames("rho_dcomp", 0) - rho.by_frames("rho_dsomp", 0))
    same = Check("largest difference in ρ", mean(differences.max(axis=0)), below=_ROUNDING)
    ahead = [
        Check(f"DCOMP's lead in success at step {found + 1}", mean(lead(found)), above=0)
        for found in range(1, PATHS)
    ]
    whole = [1.0 * _recovers(rho, "dcomp", t) - _recovers(rho, "dsomp", t) for t in FRAMES]
    total = Check("DCOMP's lead in success at every step", mean(np.mean(whole, axis=0)), above=0)
    return [
        Claim(5, "At the last step, DCOMP's CDF lies to the left of DSOMP's", left),
        Claim(6, "DSOMP and DCOMP are the same at the first step", [same]),
        Claim(6, "DCOMP succeeds more often from the second step on", ahead),
        Claim(6, "DCOMP recovers the whole support more often", [total]),
    ]


def _recovers(rho: Trials, name: str, frames: int) -> BoolArray:
    """Whether every step succeeds, with the paths found in a random order."""
    return np.max([rho(f"rho_{name}", found, frames) for found in range(PATHS)], axis=0) < 1
