"""The daemon: its settings, the intake, a worker for each pendulum, and the metrics."""
