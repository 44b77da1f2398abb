# @package _global_
# Fig. 6: error, step time and size.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset: etth1
      pred_len: 96
      model: tefn
