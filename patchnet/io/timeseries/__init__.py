"""The steps of `read_series`: its options, finding the times and values in a table, and whom they are about."""
