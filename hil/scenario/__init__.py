"""Scenarios: the settings of a run, from TOML and the command line."""
