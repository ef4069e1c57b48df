"""The whole fit, from maxima to a result."""
