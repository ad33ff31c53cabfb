"""Clean GPS ephemerides, from RINEX files or from the archive, and their screening against precise orbits."""
