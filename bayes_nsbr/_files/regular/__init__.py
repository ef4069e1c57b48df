"""Series on a regular step: their clock, their seasons, and running totals over them."""
