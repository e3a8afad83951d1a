"""The ZeroMQ links: frames from controller to estimator, and updates from estimator to viewers."""
