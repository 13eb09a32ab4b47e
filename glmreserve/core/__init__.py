"""What every model and analysis shares: `Model`, `Fit`, settings, tails and cash flows."""
