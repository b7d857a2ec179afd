"""A simulated person on a simulated amplifier."""
