"""The compiled part of the stochastic engine. It sees only arrays."""
