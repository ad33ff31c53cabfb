"""Integrity alarms for GPS, as a pure function of one day's evidence (docs/alarms.md). No I/O."""
