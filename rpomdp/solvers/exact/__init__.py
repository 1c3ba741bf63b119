"""Value iteration by incremental pruning: the paper's algorithm."""
