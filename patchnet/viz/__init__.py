"""Figures, and the report."""
