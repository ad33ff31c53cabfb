"""Raw files to published days: the one path shared by the daemon and `process`."""
