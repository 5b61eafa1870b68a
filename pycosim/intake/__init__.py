"""Import a third-party FMU: describe it, draft its airframe file, and check that file with open-loop tests."""
