"""The second stage: the table among the cells, with named columns and a time for each row."""
