"""Files, bundled datasets, scenarios and sweeps."""
