"""Flows bound to a network: terms, stages, steady states and the linearisation."""
