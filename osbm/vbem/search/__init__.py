"""The search for good starts, on the exact likelihood over counts between patterns."""

from osbm.vbem.search.ladder import independent_optima, search, starts_around

__all__ = ["independent_optima", "search", "starts_around"]
