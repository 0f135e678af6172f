"""Bundled networks, and any country's contacts and provinces."""

from patchnet.io.datasets import contacts, load, names, provinces

__all__ = ["contacts", "load", "names", "provinces"]
