# @package _global_
# Smoothing, a shared network, TEFN and TEFN+, fused by backtests.
model:
  name: auto
  _target_: tefn.forecasting.auto.model.AutoModel
  pretrained: false # true adds Chronos-2; a text names another copy, on the hub or in a folder
  robust: true # false learns from spikes and stock-outs too
