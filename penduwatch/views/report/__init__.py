"""The report: one HTML file with the result, the measurement and the working."""
