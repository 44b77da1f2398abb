name: adamw
_target_: null
weight_decay: null # 0.01
