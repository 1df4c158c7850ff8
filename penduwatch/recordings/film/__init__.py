"""Follows a bob through a film, and gives its trace. docs/recordings.md has the method."""
