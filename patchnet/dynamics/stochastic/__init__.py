"""The stochastic engine: whole people, from the same terms as the deterministic one."""
