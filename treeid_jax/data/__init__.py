"""Readers of observations and covariance matrices."""
