"""Bayesian inference for any model that counts people in places at times."""
