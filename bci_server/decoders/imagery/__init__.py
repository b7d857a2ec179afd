"""Decoders of motor imagery and mental tasks."""
