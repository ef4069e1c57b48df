"""Places and areas on the map of a result: which sites stand for them, and their dependence."""
