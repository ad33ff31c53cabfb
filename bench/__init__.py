"""Benchmarks and long fault runs; see the Makefile."""
