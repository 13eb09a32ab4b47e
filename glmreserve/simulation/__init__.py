"""Blocks of draws, process error, and the `Distribution` that they make."""
