"""The published tree of days."""
