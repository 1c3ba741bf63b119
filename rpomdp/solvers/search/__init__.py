"""Heuristic search between a lower bound and an upper bound."""
