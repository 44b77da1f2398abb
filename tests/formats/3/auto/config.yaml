format_version: 3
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
  known:
  - promo
  holidays: null
  past:
  - visits
  static:
  - region
  columns: null
  train_share: null
model:
  name: auto
  _target_: tefn.forecasting.auto.model.AutoModel
  pretrained: false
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
pred_len: 2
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
- quantiles
code: null
sample_space: null
data:
  checksum: fc17f5e83f9e2a31cff919cc068cdc0b2cc66cae35d904a40d1f238dcc826ed4
  official: false
  split: []
  filled: false
run:
  job: 3e4782c3ea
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
