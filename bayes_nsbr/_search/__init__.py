"""The search for regions, and the uncertainty of its answer."""
