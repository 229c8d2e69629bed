"""Simulation studies, run in parallel and resumable."""
