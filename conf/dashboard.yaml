defaults:
  - command
  - _self_

project: ${oc.env:WANDB_PROJECT,tefn}
entity: null # your default one
