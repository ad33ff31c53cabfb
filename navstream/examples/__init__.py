"""Links to the files in config/ and deploy/, so that an installed navstream can print them."""
