"""Total electron content from dual-frequency GPS observations."""
