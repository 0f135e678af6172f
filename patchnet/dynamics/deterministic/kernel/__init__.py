"""The compiled kernel. It reads the model from arrays, so it is compiled once for all models and cached."""
