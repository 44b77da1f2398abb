_target_: torch.optim.AdamW
weight_decay: null # 0.01
