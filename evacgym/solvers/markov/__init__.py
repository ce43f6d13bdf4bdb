"""Exact optima against a threat that is a Markov chain."""
