"""Estimates of log p(X | Q)."""
