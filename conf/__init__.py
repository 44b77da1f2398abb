"""Hydra's config groups, installed as `tefn.conf`."""
