"""A person's file or frame in, its series out. `read.py` runs four stages: cells, table, roles and grid."""
