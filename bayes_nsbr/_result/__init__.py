"""A fit's result, what it can answer, and its file."""
