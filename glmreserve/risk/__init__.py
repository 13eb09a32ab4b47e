"""From a reserve to the balance sheet: margins, one-year risk and the calibrated range."""
