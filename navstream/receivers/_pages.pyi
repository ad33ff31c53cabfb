# Only compiled modules use it, through _pages.pxd.
