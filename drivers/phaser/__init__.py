"""The ADI Phaser (CN0566) and its Pluto."""
