"""Tracking a belief, choosing an action, and simulating."""
