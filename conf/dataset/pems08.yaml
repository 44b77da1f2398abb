# @package _global_
defaults: [demo@dataset, _self_]
dataset:
  name: pems08

pred_len: 12 # the usual horizons are 12, 24, 48 and 96
