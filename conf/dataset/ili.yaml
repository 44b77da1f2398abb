# @package _global_
defaults: [demo@dataset, _self_]
dataset:
  name: ili

seq_len: 36
pred_len: 24 # the usual horizons are 24, 36, 48 and 60
