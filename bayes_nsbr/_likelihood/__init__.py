"""The pairwise likelihood and the simulator of the process that it describes."""
