"""The production protocol and storage code on a simulated clock, network and disk."""
