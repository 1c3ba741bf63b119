"""Readers and writers of files. ``rpomdp.load`` and ``rpomdp.save_model`` are the way in."""
