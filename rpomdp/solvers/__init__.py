"""The solvers. Each advances one step at a time and always holds a complete result."""
