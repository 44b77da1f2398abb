# @package _global_
# Table 4: both sources, and each alone.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset: etth1,etth2,ettm1,ettm2,weather,exchange,electricity,traffic
      pred_len: 96,192,336,720
      model.sources: "[time,channel],[time],[channel]"
