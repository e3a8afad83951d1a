"""What `hil doctor` and `hil calibrate` have found out about one board."""

from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct

from drivers.phaser.settings import Settling, StaleBuffers, check_frequency
from estimators.arrays import BoolArray, ComplexArray

ELEMENTS = 8
_Gain = Annotated[float, Meta(ge=-100, le=100)]
_EIGHT = Meta(min_length=ELEMENTS, max_length=ELEMENTS)


class Calibration(Struct, frozen=True, kw_only=True):
    """The board's errors: each element multiplies its signal by its gain and phase.

    Attributes:
        origin: How it was made, in words.
        frequency_hz: Where it was made, if known.
        gains_db: Of elements 1 to 8, each against the mean of its chain.
        phases_deg: Of elements 1 to 8, each against the first of its chain.
        chain_gain_db: What the chain of elements 5 to 8 adds to them.
        chain_phase_deg: Likewise.
    """

    origin: str = ""
    frequency_hz: float | None = None
    gains_db: Annotated[tuple[_Gain, ...], _EIGHT]
    phases_deg: Annotated[tuple[float, ...], _EIGHT]
    chain_gain_db: _Gain = 0.0
    chain_phase_deg: float = 0.0

    @classmethod
    def from_errors(
        cls, errors: ComplexArray, live: BoolArray, origin: str, frequency_hz: float | None
    ) -> Self:
        """From each element's complex gain, (8,). Only the `live` ones serve as references."""
        chains, live = errors.reshape(2, -1), live.reshape(2, -1)
        gains_db = 20 * np.log10(np.maximum(np.abs(chains / np.abs(chains).max()), 1e-3))
        means_db = np.mean(gains_db, axis=1, where=live)
        firsts = chains[[0, 1], live.argmax(axis=1)]
        phases_deg = np.angle(chains * firsts.conj()[:, None], deg=True)
        return cls(
            origin=origin,
            frequency_hz=frequency_hz,
            gains_db=tuple((gains_db - means_db[:, None]).round(3).ravel().tolist()),
            phases_deg=tuple((phases_deg.round(2) + 0).ravel().tolist()),
            chain_gain_db=round(float(means_db[1] - means_db[0]), 3),
            chain_phase_deg=round(float(np.angle(firsts[1] * firsts[0].conj(), deg=True)), 2),
        )

    def errors(self) -> ComplexArray:
        """Each element's complex gain with its chain's, (8,), scaled to a mean power of one."""
        second = np.arange(ELEMENTS) >= ELEMENTS // 2
        gains = 10 ** ((np.array(self.gains_db) + second * self.chain_gain_db) / 20)
        phases_deg = np.array(self.phases_deg) + second * self.chain_phase_deg
        return gains / np.sqrt(np.mean(gains**2)) * np.exp(1j * np.radians(phases_deg))


class Profile(Struct, frozen=True, kw_only=True):
    """One board. The defaults are what the vendor's source leads us to expect.

    Attributes:
        serial: The Pluto's serial number, if it gives one.
        frequency_hz: Where the source was last found.
        swap_chains: Whether elements 1 to 4 reach the Pluto's first channel, not its second.
        conjugate: Whether the samples are the conjugate of the sum at RF.
        stale_buffers: How many buffers after a change still hold samples from before it.
        settle_s: How long to wait after a gain or an element's switch has changed.
        dead_elements: Counted from 1.
    """

    version: Annotated[int, Meta(ge=1)] = 1
    phaser_uri: str | None = None
    sdr_uri: str | None = None
    serial: str | None = None
    frequency_hz: float | None = None
    swap_chains: bool = False
    conjugate: bool = True
    stale_buffers: StaleBuffers = 0
    settle_s: Settling = 0.0
    dead_elements: tuple[Annotated[int, Meta(ge=1, le=ELEMENTS)], ...] = ()
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if self.frequency_hz is not None:
            check_frequency(self.frequency_hz)
        if not self.live().reshape(2, -1).any(axis=1).all():
            raise ValueError("dead_elements leaves a chain with no element. Run hil doctor again")

    def live(self) -> BoolArray:
        """Which elements work, (8,)."""
        return ~np.isin(np.arange(1, ELEMENTS + 1), self.dead_elements)
