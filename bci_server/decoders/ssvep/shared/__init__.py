"""The maths that several SSVEP families use. Read `harmonics.py` first."""
