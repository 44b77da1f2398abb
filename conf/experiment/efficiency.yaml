# @package _global_
# Fig. 6 and the efficiency table: error, size, multiply-adds, memory and times.
measure_cost: true
workers: 1 # every model is timed alone, with all threads

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset: etth1,electricity_shape
      pred_len: 96
      model: tefn,dlinear,rlinear,lightts,tide,timesnet,patchtst,itransformer,crossformer,stationary,autoformer,fedformer,etsformer
