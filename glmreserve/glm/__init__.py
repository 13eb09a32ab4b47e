"""Generalised linear models on the melted triangle, and their bootstrap."""
