"""What a network of stations sees of the constellation, and where more stations would help."""
