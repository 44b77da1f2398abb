"""The types that everything shares: the panel, its steps, and the dense table with its windows."""
