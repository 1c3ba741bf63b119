"""Region systems, the oracle, and the region-observable model's table."""
