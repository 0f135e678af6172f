"""Turning flows into arrays, the compiled kernel, stepping, history and results."""
