"""Reproduction numbers, equilibria, diagnostics, certificates of global stability, and control."""
