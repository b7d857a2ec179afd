"""What all processes share: the messages, the link that carries them, child processes, settings and logs."""
