"""Joins the periods of runs, trials, lengths and benches into g."""
