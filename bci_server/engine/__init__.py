"""A process for each headset, training jobs, and their supervision."""
