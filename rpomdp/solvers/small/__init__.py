"""A controller with few nodes, made from a plan and valued exactly."""
