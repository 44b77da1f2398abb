# Shared by the commands that take a saved model and, optionally, a table.
defaults:
  - command
  - _self_

checkpoint: ??? # a run folder or its model.ckpt
trust: false # true imports code that came with the checkpoint
input: null
dataset: # how to read the input; null is as in training
  time_column: null
  id_column: null
  day_first: null
  decimal: null
  encoding: null
  sheet: null
  table: null
  timezone: null
  frequency: null
  aggregate: null
  fill: null
  missing: null
  exclude: null
