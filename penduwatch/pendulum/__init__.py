"""From crossing times to the posterior of g. No input or output happens here."""
