"""Plumbing that every package may use: array types, compilation, printing and safe writing."""
