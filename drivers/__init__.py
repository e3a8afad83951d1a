"""The `FrontEnd` interface, and real hardware behind it."""

from drivers.front_end import Array, Capture, FrontEnd, FrontEndError, Mobile

__all__ = ["Array", "Capture", "FrontEnd", "FrontEndError", "Mobile"]
