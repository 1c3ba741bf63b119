"""Trials that tighten a lower bound and an upper bound."""
