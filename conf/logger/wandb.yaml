name: wandb
project: ${oc.env:WANDB_PROJECT,tefn}
entity: null
