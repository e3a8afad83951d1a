"""The Phaser as a `FrontEnd`."""

import weakref

import numpy as np
from msgspec.structs import replace

from drivers.front_end import Array, Capture, FrontEnd, FrontEndError, checked_weights
from drivers.phaser.beamformer import PHASE_BITS, PHASE_STATES
from drivers.phaser.board import DEFAULT_KERNEL_BUFFERS, Board, Setup
from drivers.phaser.frames import WIRING, positions, take_frame
from drivers.phaser.profile import ELEMENTS, Profile
from drivers.phaser.response import MOST_MISFIT, dominant_output, fit_response
from drivers.phaser.settings import PhaserSettings
from drivers.phaser.signals import acquire
from drivers.phaser.tone import Tone
from estimators.arrays import ComplexArray, warn

_CHECKED_FRAMES = 32
_FRAMES_UNTIL_LOST = 50
_CALIBRATION_REACH_HZ = 100e6
FACTS = ("swap_chains", "conjugate", "stale_buffers", "settle_s")


class Phaser(FrontEnd):
    """Eight elements in two subarrays, tuned to the source and with the gain set for it.

    Samples are in units of the converter's full scale. With a calibration, `program` takes each
    element's phase error off its command, and a capture's combiner includes the errors.

    Args:
        settings: With both URIs. A fact that it gives overrides the profile's.
        profile: What is known of this board.
        profile_text: The profile as it is stored, for the record.
    """

    def __init__(
        self,
        settings: PhaserSettings,
        profile: Profile | None = None,
        profile_text: str | None = None,
    ) -> None:
        given = {name: value for name in FACTS if (value := getattr(settings, name)) is not None}
        self._profile = profile = replace(profile or Profile(), **given)
        calibration = profile.calibration
        self._gains = (
            calibration.errors() if calibration else np.ones(ELEMENTS, complex)
        ) * profile.live()
        self._programmed = False
        self._first_frames: list[Capture] = []
        self._board = board = Board(settings)
        board.setup = Setup(enabled=tuple(profile.live().tolist()))
        board.settle_s = profile.settle_s
        self._finalizer = weakref.finalize(self, board.close)
        try:
            # One buffer may have been filling during the change, whatever the lag.
            board.discard = max(1, profile.stale_buffers)
            with board.discarding(max(board.discard, DEFAULT_KERNEL_BUFFERS - 1)):
                self._signal = acquire(board, settings.frequency_hz or profile.frequency_hz)
            self._check_profile()
        except BaseException:
            self.close()
            raise
        frequency_hz = self._signal.frequency_hz
        self.array = Array(
            name=f"Phaser, {self._signal.kind} at {frequency_hz / 1e9:.4f} GHz",
            positions=positions(settings, frequency_hz),
            wiring=WIRING.copy(),
            phase_bits=PHASE_BITS,
            calibrated=calibration is not None,
            calibration=profile_text,
            sample_rate_hz=settings.sample_rate_hz,
        )

    @property
    def frequency_hz(self) -> float:
        """Where the source is now."""
        return self._signal.frequency_hz

    def program(self, combiner: ComplexArray, precoders: ComplexArray | None = None) -> None:
        wanted = checked_weights(self.array, combiner, precoders)[0][WIRING]
        turns = (np.angle(wanted) - np.angle(self._gains)) / (2 * np.pi)
        states = np.rint(turns * PHASE_STATES).astype(int) % PHASE_STATES
        self._board.change(states=tuple(states.tolist()))
        self._programmed = True

    def capture(self) -> Capture:
        if self._finalizer.alive and not self._programmed:
            raise FrontEndError("The Phaser has no weights yet. Call program() before capture().")
        capture = take_frame(self._board, self._signal, self._profile, self._gains)
        if self._signal.kind == "tone" and len(self._first_frames) < _CHECKED_FRAMES:
            self._first_frames.append(capture)
            if len(self._first_frames) == _CHECKED_FRAMES:
                self._check_frames()
        if isinstance(self._signal, Tone) and self._signal.missed == _FRAMES_UNTIL_LOST:
            warn(
                f"The tone at {self.frequency_hz / 1e9:.4f} GHz has been gone for "
                f"{_FRAMES_UNTIL_LOST} frames. Check the source and its battery."
            )
        return capture

    def close(self) -> None:
        self._finalizer.detach()
        self._board.close()

    def _check_profile(self) -> None:
        profile, serial = self._profile, self._board.serial
        if profile.serial and serial and serial != profile.serial:
            warn(
                f"The profile was made with the Pluto {profile.serial}, and this is {serial}. "
                "Run hil doctor and hil calibrate again."
            )
        made_at_hz = profile.calibration.frequency_hz if profile.calibration else None
        if made_at_hz and abs(made_at_hz - self.frequency_hz) > _CALIBRATION_REACH_HZ:
            warn(
                f"The calibration was made at {made_at_hz / 1e9:.3f} GHz, and the signal is at "
                f"{self.frequency_hz / 1e9:.3f} GHz. Run hil calibrate again."
            )

    def _check_frames(self) -> None:
        """A wrong chain order, sign or lag gives wrong estimates and no other symptom."""
        combiners = np.array([frame.combiner for frame in self._first_frames])
        outputs = np.array([dominant_output(frame.snapshots()) for frame in self._first_frames])
        if fit_response(combiners, outputs)[1] > MOST_MISFIT:
            warn(
                f"The first {_CHECKED_FRAMES} frames do not fit one steady source. Unless the "
                "source is moving or fading, the board is not as assumed: run hil doctor."
            )
