"""The checks, the multiplicity store and the tally. No I/O."""
