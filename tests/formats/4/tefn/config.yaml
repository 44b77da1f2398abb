format_version: 4
dataset:
  name: file
  path: null
  time_column: null
  id_column: null
  targets: null
  day_first: null
  split: null
  decimal: null
  encoding: null
  sheet: null
  timezone: null
  frequency: null
  aggregate: null
  fill: null
  missing: null
  known: null
  holidays: null
  past: null
  static: null
  columns: null
  train_share: null
  table: null
  exclude: null
model:
  name: tefn
  _target_: tefn.models.tefn.TEFN
  sample_space: 2
  sources:
  - time
  - channel
  membership: linear
  fusion: expectation
solver:
  name: direct
  ridge: auto
  iterations: auto
logger:
  name: none
  project: tefn
  entity: null
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 10
  max_steps: -1
  max_time: null
  limit_train_batches: null
  gradient_clip_val: null
  accumulate_grad_batches: 1
  deterministic: null
  enable_progress_bar: null
seq_len: 12
pred_len: 4
size: usual
lr: 0.01
batch_size: 32
loss: mse
schedule: halving
steps_per_epoch: null
patience: 3
noise: 0
seed: 2021
refit: false
force: false
runs_dir: tefn
data_dir: null
loss_options: null
schedule_options: null
resume: null
time_limit: null
measure_cost: null
callbacks: null
revisions: null
code: null
sample_space: 2
data:
  checksum: 57e9b1e1d3ff5ab97a4b4e443c06652bb304990ebb9e926707bd855b1b7eea77
  official: false
  split:
  - 140
  - 160
  - 200
  filled: false
run:
  job: ad0c11915f
  sweep: null
  device: cpu
  seq_len_auto: false
versions:
  tefn: 0.1.0
  python: 3.11.7
  torch: 2.13.0+cpu
  lightning: 2.6.6
  torchmetrics: 1.9.0
  hydra-core: 1.3.8
  omegaconf: 2.3.1
  wandb: 0.31.0
  pandas: 3.1.2
  numpy: 2.4.6
