"""GIS files: polygons to read, and regions to write."""
