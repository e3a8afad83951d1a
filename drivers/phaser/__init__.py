"""The ADI Phaser (CN0566) and its Pluto, as a `FrontEnd`."""

from drivers.phaser.driver import Phaser
from drivers.phaser.settings import PhaserSettings

__all__ = ["Phaser", "PhaserSettings"]
