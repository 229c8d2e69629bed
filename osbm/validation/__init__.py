"""Comparisons of the variational answers with MCMC, and the verdicts drawn from them."""
