"""The POMDP: its checks, its sparse storage and its names; models from functions."""
