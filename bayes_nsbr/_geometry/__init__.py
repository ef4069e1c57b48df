"""Sites, their cells, regions and pairs."""
