"""Bringing somebody else's FMU in: describing it, drafting its airframe file, and checking that file by experiment."""
