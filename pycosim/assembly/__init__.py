"""Validated values to a wired system: `system` for any system, and `flight` for a flight."""
