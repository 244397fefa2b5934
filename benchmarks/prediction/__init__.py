"""Open-loop prediction: its benchmark, and the fit of the filter to recordings."""
