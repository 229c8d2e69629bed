"""Variational Bayes EM, the search that starts it, and its corrections. Never imports JAX."""
