"""Joint chances and areal return levels."""
