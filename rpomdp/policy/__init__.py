"""Solutions and their ``.npz`` form, agents, controllers and simulation."""
