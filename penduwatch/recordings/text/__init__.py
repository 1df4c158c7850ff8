"""Text to tables: bytes to lines, to cells, to numbers, dates, units and headers."""
