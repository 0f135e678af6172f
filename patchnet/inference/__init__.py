"""Fitting a model to data: observations, priors, the mode, the posterior and forecasts."""
