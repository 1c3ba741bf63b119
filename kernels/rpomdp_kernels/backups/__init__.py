"""Point backups, their certificate, and value iteration over states."""
