"""The third stage: which columns are ids, targets and covariates, and which numbers are mere codes."""
