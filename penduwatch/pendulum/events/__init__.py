"""Turns what a sensor sends into events: each passing of the bob once, in true seconds."""
