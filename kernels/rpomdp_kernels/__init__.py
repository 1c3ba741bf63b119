"""Compiled kernels: arrays in, arrays out. Nothing here imports from ``rpomdp``."""
