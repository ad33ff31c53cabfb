"""What is wrong, and what to do about it. No I/O."""
