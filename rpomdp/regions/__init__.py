"""Region systems, the region-observable model's table, and each region's alpha vectors."""
