"""The reserve review: its file, the selection, and the change since last time."""
