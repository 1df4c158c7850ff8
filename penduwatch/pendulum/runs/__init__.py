"""Sorts events into runs, numbers their swings, and sums each run into a few rows."""
