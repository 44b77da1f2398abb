defaults:
  - command
  - _self_

checkpoint: ??? # a run folder or its model.ckpt
output: model.onnx
