"""The timing model: particles for the unknown physics, each with a Kalman filter."""
