"""Proofs for controllers that were found for an easier problem, by valuing them afterwards."""
