"""``python -m rpomdp``."""

from rpomdp.cli import main

main()
