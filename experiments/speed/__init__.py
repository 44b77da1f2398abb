"""The speed benchmark: `python -m experiments.speed`. Each other module is one contestant's process."""
