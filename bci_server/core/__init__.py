"""Values that every layer shares: paradigms, channels, chunks, markers, events and errors."""
