# @package _global_
model:
  name: sparsetsf
  _target_: tefn.models.baselines.sparsetsf.SparseTSF
  _recipe_: tefn.training.recipes.periodic.SparseRecipe
  period: auto # the shortest calendar cycle, or 4 where that is over 24 steps

lr: 0.02
