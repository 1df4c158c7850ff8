"""Measure gravity with a pendulum, live."""
