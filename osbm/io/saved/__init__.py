"""Saved results. These modules import the engines, and not the reverse."""
