"""The likelihoods and their particle filters, which turn a run's data into its period."""
