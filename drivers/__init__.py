"""The `FrontEnd` interface, and real hardware behind it."""

from drivers.front_end import Array, Capture, FrontEnd, FrontEndError, Mobile, wiring

__all__ = ["Array", "Capture", "FrontEnd", "FrontEndError", "Mobile", "wiring"]
