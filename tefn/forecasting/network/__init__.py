"""One network with its scaler and intervals, as a `Model`."""
