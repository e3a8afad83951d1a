"""The testbed: scenarios, the controller, the stream, the live estimator, recordings, the CLI."""
