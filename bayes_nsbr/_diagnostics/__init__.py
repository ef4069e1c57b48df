"""How well a fit matches the data, or a known truth."""
