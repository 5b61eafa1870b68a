"""What the user's files may say. docs/scenarios.md and docs/airframes.md describe every key."""
