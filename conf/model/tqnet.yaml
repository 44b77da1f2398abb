# @package _global_
model:
  name: tqnet
  _target_: tefn.models.baselines.tqnet.TQNet
  _recipe_: tefn.training.recipes.periodic.CycleRecipe
  period: auto # the shortest calendar cycle
  width: 512
  dropout: 0.5

lr: 0.001
batch_size: 256
