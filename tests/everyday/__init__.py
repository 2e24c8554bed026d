"""The changes that users make every day, and the way out of each refusal."""
