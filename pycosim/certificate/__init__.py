"""Choosing the gains, and measuring how aggressive they are."""
