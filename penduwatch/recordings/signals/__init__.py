"""A sampled trace to crossings: which signal swings, and when it passes its centre."""
