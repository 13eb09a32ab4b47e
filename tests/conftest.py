import os

# Plots must not need a screen.
os.environ.setdefault("MPLBACKEND", "Agg")
