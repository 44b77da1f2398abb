defaults:
  - command
  - _self_

checkpoint: ??? # a run folder or its model.ckpt
output: explained
column: null # the last
data_dir: null
