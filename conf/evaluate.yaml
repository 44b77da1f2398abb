defaults:
  - reading
  - _self_

dataset:
  name: null # the run's own; dataset=etth2 sets it, and scores zero-shot
predictions: null # an .npz file for every test window's forecast and truth
output: null # a JSON file for the scores
data_dir: null # TEFN_DATA_DIR, else where the run found its data, else the user's cache
trainer:
  accelerator: auto
