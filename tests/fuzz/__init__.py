"""Coverage-guided fuzzing of the compiled code; see `make fuzz`."""
