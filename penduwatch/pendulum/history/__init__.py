"""Records the period as measured against the date, and the posterior's trace."""
