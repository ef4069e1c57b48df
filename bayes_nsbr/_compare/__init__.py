"""The stationary, base and merged models, and the power baseline, side by side."""
