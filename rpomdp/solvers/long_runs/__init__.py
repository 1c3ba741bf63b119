"""Setting up a search whose discount is 1, or so near to 1 that it is of no help."""
