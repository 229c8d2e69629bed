"""Markov kernels in JAX, one move a file, for `numpyro.infer.MCMC`."""
