"""Monte Carlo experiments: `hil sweep`, and `hil paper` on top of it."""
