"""One connection to the Phaser itself, through the vendor's `CN0566`."""

from drivers.phaser.connection import set_timeout, vendor_library
from drivers.phaser.profile import ELEMENTS

PHASE_BITS = 7
PHASE_STATES = 2**PHASE_BITS
_FULL_GAIN = 127


class Beamformer:
    """The LO and the eight elements, at full gain. It writes only what has changed.

    The vendor's constructor routes the LO to the transmit mixer, so silence the Pluto first.
    """

    def __init__(self, uri: str, timeout_s: float) -> None:
        self._phaser = vendor_library().CN0566(uri=uri)
        set_timeout(self._phaser.ctx, timeout_s)
        self._elements = list(self._phaser.elements.values())
        # The vendor's properties look a channel up on each use, which takes longer than the write.
        self._phases = [
            element.adar1000_parent._ctrl.find_channel(f"voltage{element.adar1000_channel}").attrs[
                "phase"
            ]
            for element in self._elements
        ]
        self._chips = list(self._phaser.devices.values())
        self._lo_hz: float | None = None
        self._states: list[int | None] = [None] * ELEMENTS
        self._enabled: list[bool | None] = [None] * ELEMENTS

    def configure(self) -> None:
        self._phaser.configure(device_mode="rx")
        for element in self._elements:
            element.rx_gain = _FULL_GAIN
            # `configure` leaves the attenuators engaged.
            element.rx_attenuator = False

    def tune(self, lo_hz: float) -> bool:
        """Set the LO. True if that was a change."""
        if lo_hz == self._lo_hz:
            return False
        self._lo_hz = None
        self._phaser.lo = lo_hz
        # Zero means on. Writing it loads the PLL's registers.
        self._phaser.enable = 0
        self._lo_hz = lo_hz
        return True

    def steer(self, states: tuple[int, ...], enabled: tuple[bool, ...]) -> bool:
        """Set and latch each element's phase state and switch. True if that was a change."""
        if (list(states), list(enabled)) == (self._states, self._enabled):
            return False
        for index, (state, on) in enumerate(zip(states, enabled, strict=True)):
            if state != self._states[index]:
                # Unknown until it is latched, in case Ctrl-C comes first.
                self._states[index] = None
                # Only an exact multiple in [0, 360) is sure to reach the state that is meant.
                self._phases[index].value = str(state * 360 / PHASE_STATES)
            if on != self._enabled[index]:
                self._enabled[index] = None
                self._elements[index].rx_enable = on
        for chip in self._chips:
            chip.latch_rx_settings()
        self._states, self._enabled = list(states), list(enabled)
        return True
