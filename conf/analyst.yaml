# Shared by the commands that read a table, fit and forecast in one go. They take the options of train too.
defaults:
  - train
  - override dataset: file
  - override model: auto
  - override logger: none
  - _self_

input: ??? # CSV, TSV, a workbook or Parquet
pred_len: null # by the frequency: a day of hours, 28 days, 13 weeks, 12 months
levels: [90]
quantiles: null # such as [0.5,0.95]
point: null # median or mean
nonnegative: null # auto with model=auto, else false
bounds: null # the lowest and the highest possible value, such as [0,100]
totals:
  by: null # the id or static columns to keep apart; [] for the grand total
  over: null # all, a number of steps, or a word such as weekly
