"""Sets of blocks simulated from a result, in memory or in a file."""
