defaults:
  - command
  - _self_

runs_dir: runs
output: report.html
