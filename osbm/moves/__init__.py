"""Compiled moves of (Z, θ) on the exact likelihood, one a file, for the search and the sampler.

A state is `codes`, one integer a vertex whose bit q is Z_iq, and `theta`. The moves change both in
place. α is integrated out. A move costs in proportion to the edges and the vertices, never to the
pairs of vertices.
"""
