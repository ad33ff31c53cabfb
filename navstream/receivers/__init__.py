"""A receiver's bytes to pages, fixes and quarter hours. No I/O."""
