# The groups come after this file, so that a model can bring its own training defaults.
defaults:
  - command
  - _self_
  - dataset: demo
  - trainer: default
  - solver: auto
  - optimizer: adam
  - model: tefn
  - logger: wandb
  - experiment: null

seq_len: 96 # or auto
pred_len: 96

size: usual # or small: baselines at a size that trains in minutes on two cores
lr: 0.0001
sample_space: null # TEFN's S
batch_size: 32
loss: mse # or mae, huber, spectral, or the path of a class or function
loss_options: null # its arguments, such as {delta:0.5} for huber
schedule: halving # or one_cycle, cosine, constant, or the path of a scheduler
schedule_options: null # that scheduler's arguments, such as {gamma:0.9}
steps_per_epoch: null # one pass over the windows
patience: 3 # epochs without a better validation MSE before training stops
noise: 0 # Eq. 18: Gaussian noise on every input, in units of its window's deviation
seed: 2021

refit: false # after scoring, fit again on every row
time_limit: null # seconds for the fit of model=auto
resume: null # true goes on from an interrupted run's last epoch
measure_cost: null # true also records multiply-adds, peak memory, and step and inference times
callbacks: null # +callbacks.NAME._target_=a.lightning.Callback
force: false # in a sweep, run finished jobs again
workers: null # in a sweep, jobs at a time; by default one for each core if they are small
runs_dir: runs
data_dir: null # TEFN_DATA_DIR, else the user's cache

hydra:
  callbacks:
    sweep:
      _target_: tefn.cli.sweep.Opening
  sweep:
    dir: ${runs_dir}/.sweeps/${now:%Y%m%d-%H%M%S-%f}
    subdir: ${hydra.job.num}
