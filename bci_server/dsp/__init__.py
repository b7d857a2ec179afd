"""Causal, stateful signal processing."""
