"""Recordings on disk: reading them, and making them up."""
