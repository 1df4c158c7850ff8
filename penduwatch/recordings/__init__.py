"""Recordings: reading them (start at `reading.py`), exporting them and simulating them."""
