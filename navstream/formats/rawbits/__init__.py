"""Raw-bit records: a line of text for each satellite, signal and frame, failed pages included (docs/rawbits.md).

The record follows Walter, Gunning and Blanch, "Improved Ephemeris Monitoring for GNSS".
"""
