"""What a run chooses about the Phaser."""

from typing import Annotated

from msgspec import Meta, Struct


class PhaserSettings(Struct, frozen=True, kw_only=True):
    """The `[phaser]` table of a scenario, which docs/lab.md describes."""

    phaser_uri: str | None = None
    sdr_uri: str | None = None
    frequency_hz: Annotated[float, Meta(gt=0)] | None = None
    profile: str | None = None
