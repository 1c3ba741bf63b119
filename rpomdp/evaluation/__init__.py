"""Judging any policy: simulation, comparison on the same trials, and the beliefs along a log."""
