"""Incremental pruning and its linear programs."""
