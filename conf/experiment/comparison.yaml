# @package _global_
# Table 2: every model with its own defaults.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset: etth1,etth2,ettm1,ettm2,weather,exchange,electricity,traffic
      pred_len: 96,192,336,720
      model: tefn,tefn_plus,dlinear,rlinear,lightts,tide,timesnet,patchtst,itransformer,crossformer,stationary,autoformer,fedformer,etsformer,naive,seasonal_naive
