"""What a twin is made of. docs/twin.md describes each setting."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from sim_backend.channels import ChannelSettings

Fact = Literal["phase-sign", "chain-order", "buffer-lag", "spectrum", "tx-switch"]
FaultKind = Literal[
    "one-channel",
    "stall",
    "late-reply",
    "control-drop",
    "buffer-drop",
    "short-transfer",
    "timed-out",
    "invalid",
    "dead-phaser",
    "dead-pluto",
    "hung-pluto",
]
_Port = Annotated[int, Meta(ge=0, le=65535)]


class Fault(Struct, frozen=True):
    """A failure that strikes once, when the Pluto has delivered `after_buffers` buffers."""

    kind: FaultKind
    after_buffers: Annotated[int, Meta(ge=0)] = 0


class TwinSettings(Struct, frozen=True, kw_only=True):
    """The source, the room, the board's own errors and what goes wrong."""

    source: bool = True
    frequency_hz: Annotated[float, Meta(ge=8e9, le=14e9)] = 10.43e9
    drift_hz_per_buffer: Annotated[float, Meta(ge=-1e7, le=1e7)] = 0.0
    wander_hz: Annotated[float, Meta(ge=0, le=1e7)] = 500.0
    bandwidth_hz: Annotated[float, Meta(gt=0, le=1e9)] = 10e6
    channel: ChannelSettings = ChannelSettings(model="tone", angles_deg=(20.0,), snr_db=20.0)
    level_db: Annotated[float, Meta(ge=-120, le=20)] = -45.0
    spur_db: Annotated[float, Meta(ge=-200, le=0)] = -85.0
    element_spacing_mm: Annotated[float, Meta(gt=0, le=100)] = 14.0
    element_errors: bool = False
    dead_elements: tuple[Annotated[int, Meta(ge=1, le=8)], ...] = ()
    settle_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    reverse: tuple[Fact, ...] = ()
    faults: tuple[Fault, ...] = ()
    stall_s: Annotated[float, Meta(ge=0, le=3600)] = 6.0
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    phaser_port: _Port = 0
    sdr_port: _Port = 0
