_target_: torch.optim.SGD
weight_decay: null
momentum: null
