"""POMDPX, SARSOP's XML format for factored models."""
