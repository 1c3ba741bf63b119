"""What a long computation needs around it: a clock, limits, workers and checkpoints."""
