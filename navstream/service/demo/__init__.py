"""`navstream demo`: the real daemon and seven real agents, fed by simulated receivers over loopback."""
