name: sgd
_target_: null
weight_decay: null
momentum: null
