"""The built-in models: tiger and the paper's offices."""
