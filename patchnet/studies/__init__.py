"""Scenario files, and sweeps over them."""
