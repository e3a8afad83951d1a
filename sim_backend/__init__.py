"""`FrontEnd` without hardware: channel models, impairments and recorded channels."""

from sim_backend.channel_file import load_channel
from sim_backend.channels import ChannelSettings, ray_channel
from sim_backend.impairments import Impairments
from sim_backend.recorded import RecordedChannel
from sim_backend.simulated import SimulatedArray

__all__ = [
    "ChannelSettings",
    "Impairments",
    "RecordedChannel",
    "SimulatedArray",
    "load_channel",
    "ray_channel",
]
