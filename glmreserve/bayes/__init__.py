"""Bayesian reserving models that need no general sampler."""
