"""The model for real sensors: number the swings, fit each run's period, pool the runs."""
