"""What users write: flows, responses, kernels and interventions. All of it is plain data."""
