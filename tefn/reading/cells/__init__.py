"""The first stage: each format as cells, and the numbers and dates that a cell may spell."""
