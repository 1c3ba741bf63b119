"""Solvers for partially observable Markov decision processes."""
