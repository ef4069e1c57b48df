"""Estimates on given regions: MAP, the adjusted posterior and the PyMC model."""
