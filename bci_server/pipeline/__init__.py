"""Chunks and markers in, events out. No threads, sockets or clock."""
