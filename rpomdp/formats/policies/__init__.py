"""The policy files of other programs."""
