"""The agents that compete with a plan's proved one, and the trials that choose among them."""
