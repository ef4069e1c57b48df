"""Sets of blocks or events simulated from a result, in memory or in a file."""
