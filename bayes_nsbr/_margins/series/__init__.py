"""Margins of a series: the record below a threshold, and a generalised Pareto tail above it."""
