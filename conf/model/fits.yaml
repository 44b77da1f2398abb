# @package _global_
model:
  name: fits
  _target_: tefn.models.baselines.fits.FITS
  _recipe_: tefn.training.recipes.periodic.PeriodicRecipe
  period: auto # the shortest calendar cycle
  harmonics: 6 # of the period, below the low-pass filter's cutoff

lr: 0.005
batch_size: 64
