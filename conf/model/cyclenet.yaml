# @package _global_
model:
  name: cyclenet
  _target_: tefn.models.baselines.cyclenet.CycleNet
  _recipe_: tefn.training.recipes.periodic.CycleRecipe
  period: auto # the shortest calendar cycle
  width: 512 # 0 gives the linear variant

lr: 0.005
batch_size: 256
