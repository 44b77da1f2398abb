# @package _global_
defaults: [demo@dataset, _self_]
dataset:
  name: pems03

pred_len: 12 # the usual horizons are 12, 24, 48 and 96
