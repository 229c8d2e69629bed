"""The search for good starts, on the exact likelihood over counts between patterns."""

from osbm.vbem.search.ladder import search
from osbm.vbem.search.starts import starts_around

__all__ = ["search", "starts_around"]
