# Shared by every command: Hydra writes no folders or logs of its own.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

hydra:
  output_subdir: null
  run:
    dir: .
  job:
    chdir: false
