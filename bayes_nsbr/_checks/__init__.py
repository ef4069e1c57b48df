"""A result against its own record: the predictive checks, and the verdict in sentences."""
