"""The ADI Phaser (CN0566) and its Pluto. The front end is `drivers.phaser.driver.Phaser`."""
