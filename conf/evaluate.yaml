defaults:
  - command
  - _self_

checkpoint: ??? # a run folder or its model.ckpt
data_dir: null # TEFN_DATA_DIR, else where the run found its data, else the user's cache
output: null # a JSON file for the scores
trainer:
  accelerator: auto
