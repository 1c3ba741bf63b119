"""What the transitions alone say about a model's states."""

from rpomdp.model.analysis import absorbing_states, terminal_states, unreachable_states

__all__ = ["absorbing_states", "terminal_states", "unreachable_states"]
