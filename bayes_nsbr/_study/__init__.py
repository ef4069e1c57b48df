"""Simulation studies that can be stopped and continued."""
