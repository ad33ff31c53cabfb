"""Which signal a receiver means by its block, message and signal numbers, and where in them a page lies."""

# SBF blocks that hold one unbroken string of bits: the offset of its first integer, and each page's first bit in it.
SBF_PAGES: dict[int, tuple[int, dict[str, int]]] = {
    4018: (20, {"GPS-L2C": 0}),
    4019: (20, {"GPS-L5": 0}),
    4020: (20, {"SBAS-L1": 0}),
    4021: (20, {"SBAS-L5": 0}),
    4022: (20, {"GAL-E5A": 0}),
    4024: (20, {"GAL-E6": 0}),
    4067: (20, {"QZS-L2C": 0}),
    4068: (20, {"QZS-L5": 0}),
    4093: (20, {"NAVIC-L5": 0}),
    4218: (20, {"BDS-B1C-SF1": 0, "BDS-B1C": 72, "BDS-B1C-SF3": 1272}),
    4219: (20, {"BDS-B2A": 0}),
    4221: (20, {"GPS-L1C": 52, "GPS-L1C-SF3": 1252}),
    4227: (20, {"QZS-L1C": 52, "QZS-L1C-SF3": 1252}),
    4242: (20, {"BDS-B2B": 0}),
    5898: (16, {"SBAS-L1": 0}),
    5947: (16, {"GPS-L2C": 0}),
}

# Septentrio's signal numbers, in measurements and in the blocks that serve several carriers.
SBF_SIGNALS = {
    **{0: "GPS-L1CA", 3: "GPS-L2C", 4: "GPS-L5", 5: "GPS-L1C"},
    **{6: "QZS-L1CA", 7: "QZS-L2C", 26: "QZS-L5", 32: "QZS-L1C"},
    **{17: "GAL-E1", 19: "GAL-E6", 20: "GAL-E5A", 21: "GAL-E5B"},
    **{13: "BDS-B1C", 14: "BDS-B2A", 28: "BDS-B1I", 29: "BDS-B2I", 30: "BDS-B3I", 34: "BDS-B2B"},
    **{8: "GLO-L1", 11: "GLO-L2", 15: "NAVIC-L5", 24: "SBAS-L1", 25: "SBAS-L5"},
}

# Septentrio's satellite numbers: the system, the first and last SVID, and the RINEX number of the first.
SBF_SATELLITES = (
    *(("G", 1, 37, 1), ("R", 38, 61, 1), ("R", 63, 68, 25), ("E", 71, 106, 1), ("J", 181, 190, 1)),
    *(("S", 120, 140, 20), ("S", 198, 215, 41), ("C", 141, 180, 1), ("C", 223, 245, 41)),
    *(("I", 191, 197, 1), ("I", 216, 222, 8)),
)

# By u-blox's system: its signal numbers. Pages come from the data component, and C/N0 often from the pilot.
UBX_SIGNALS = {
    0: {0: "GPS-L1CA", 3: "GPS-L2C", 4: "GPS-L2C", 6: "GPS-L5", 7: "GPS-L5"},
    1: {0: "SBAS-L1"},
    2: {0: "GAL-E1", 1: "GAL-E1", 3: "GAL-E5A", 4: "GAL-E5A", 5: "GAL-E5B", 6: "GAL-E5B", 8: "GAL-E6", 9: "GAL-E6"},
    3: {
        **{0: "BDS-B1I", 1: "BDS-B1I", 2: "BDS-B2I", 3: "BDS-B2I", 4: "BDS-B3I", 10: "BDS-B3I"},
        **{5: "BDS-B1C", 6: "BDS-B1C", 7: "BDS-B2A", 8: "BDS-B2A"},
    },
    5: {0: "QZS-L1CA", 4: "QZS-L2C", 5: "QZS-L2C", 8: "QZS-L5", 9: "QZS-L5"},
    6: {0: "GLO-L1", 2: "GLO-L2"},
    7: {0: "NAVIC-L5"},
}
