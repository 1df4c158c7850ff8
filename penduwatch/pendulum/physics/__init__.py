"""The ideal pendulum, the equivalent length of a real one, and the gravity to expect on Earth."""
