format_version: 1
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
model:
  name: tefn_plus
  _target_: tefn.models.tefn_plus.TEFNPlus
  sources:
  - linear
  - cycle
  - nonlinear
  - cross
  - persistence
  period: auto
  width: 4
  factors: 2
  dropout: 0.2
solver:
  name: adam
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
  max_epochs: 2
  max_steps: -1
  max_time: null
  limit_train_batches: null
  gradient_clip_val: null
  accumulate_grad_batches: 1
  deterministic: null
  enable_progress_bar: null
seq_len: 14
pred_len: 4
size: usual
lr: 0.008
sample_space: null
batch_size: 64
loss: spectral
schedule: one_cycle
steps_per_epoch: 30
patience: 3
noise: 0
seed: 2021
refit: false
force: false
runs_dir: runs
data_dir: null
data:
  checksum: f971afe3456e091fe630ed5bb7b8f088c29e2f2e513e081b0d00ad2c12041726
  official: false
  split:
  - 140
  - 160
  - 200
run:
  job: 6605a0b4ba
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
