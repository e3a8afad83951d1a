"""Follow a run from your own script.

hil run phaser-sim --updates 5702 &
python examples/watch_updates.py tcp://127.0.0.1:5702
"""

import sys

import hil

for update in hil.subscribe(sys.argv[1], timeout_s=60):
    angles = ", ".join(f"{path.angle_deg:+.1f}" for path in update.paths)
    power = update.covariance.trace().real / len(update.covariance)
    state = "final" if update.final else "live"
    print(f"{update.estimator} {state}: {update.frames} frames, power {power:.3g}, paths {angles}")
