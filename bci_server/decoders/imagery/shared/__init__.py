"""The maths that several imagery families use. Read `covariance.py` first."""
