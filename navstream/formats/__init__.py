"""File formats that other programs read."""
