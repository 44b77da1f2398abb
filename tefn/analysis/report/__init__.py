"""What the report shows: the studies that runs can fill, with their tables, figures and tests."""
