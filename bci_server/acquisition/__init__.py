"""LSL inlets and outlets, amplifier profiles, clocks and reconnection."""
