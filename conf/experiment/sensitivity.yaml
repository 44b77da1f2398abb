# @package _global_
# Section 4.6: 21 runs for each data set and horizon.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset: etth1,etth2,ettm1,ettm2,weather,exchange,electricity,traffic
      pred_len: 96,192,336,720
      lr: 0.01,0.05,0.1
      sample_space: 0,1,2,3,4,5,6
