"""A made-up GPS constellation, and what receivers would output for it."""
