"""The HTML report on a solution or a plan."""
