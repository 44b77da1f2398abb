format_version: 4
dataset:
  name: file
  path: null
  time_column: null
  id_column: shop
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
  exclude:
  - 2022-02-01/2022-02-10
model:
  name: auto
  _target_: tefn.forecasting.auto.model.AutoModel
  pretrained: false
  robust: true
solver:
  name: auto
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
seq_len: auto
pred_len: 7
size: usual
lr: 0.0001
batch_size: 32
loss: mse
schedule: halving
steps_per_epoch: null
patience: 3
noise: 0
seed: 2021
refit: false
force: false
runs_dir: auto
data_dir: null
loss_options: null
schedule_options: null
resume: null
time_limit: null
measure_cost: null
callbacks: null
revisions:
- cleaning
- quantiles
code: null
sample_space: null
data:
  checksum: 14016f384bf76362e31b459835edb9a94d0b13a3ab5bf919e66c781778b2f1c8
  official: false
  split: []
  filled: true
run:
  job: 622398a27e
  sweep: null
  device: cpu
  seq_len_auto: true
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
