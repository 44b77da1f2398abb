# Arguments of the class, where null is its own default. Add any other with +optimizer.NAME=VALUE.
_target_: torch.optim.Adam
weight_decay: null
