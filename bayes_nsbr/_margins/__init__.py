"""Marginal models: from data units to the unit Fréchet scale and back."""
