# @package _global_
model:
  name: itransformer
  _target_: tefn.models.itransformer.ITransformer
  width: 128
  hidden: 128
  heads: 8
  layers: 2
  dropout: 0.1

lr: 0.0001
