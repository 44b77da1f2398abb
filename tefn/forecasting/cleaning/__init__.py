"""What `model=auto` takes out of a history before its members see it: accidents, events and steady growth."""
