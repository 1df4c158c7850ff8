"""Joins the stages for each model, behind one interface."""
