"""The chain-ladder family."""
