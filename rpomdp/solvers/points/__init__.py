"""Point backups, with a certificate of the Bellman residual."""
