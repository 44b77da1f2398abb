defaults:
  - reading
  - _self_

output: null # a JSON file for the scores
data_dir: null # TEFN_DATA_DIR, else where the run found its data, else the user's cache
trainer:
  accelerator: auto
