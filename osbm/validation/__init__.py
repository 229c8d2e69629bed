"""Approximations judged against a reference posterior. It takes results, and runs no sampler."""
