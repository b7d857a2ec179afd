"""Heavy work, each piece in a process of its own. `pool.py` starts them, and `tasks.py` is what they do."""
