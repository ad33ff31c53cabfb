"""GPS time, signals, the LNAV message, orbits and geodesy. No I/O."""
