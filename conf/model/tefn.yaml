# @package _global_
model:
  name: tefn
  _target_: tefn.models.tefn.TEFN
  sample_space: ${sample_space}
  sources: [time, channel]
  membership: linear # or gaussian, sigmoid, triangular, piecewise
  fusion: expectation # or dempster

lr: 0.01
sample_space: 2
