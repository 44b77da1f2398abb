defaults:
  - reading
  - _self_

output: forecast.csv
future: null # a table of the known inputs' future values
levels: [90]
quantiles: null # such as [0.5,0.95]
point: null # median or mean
nonnegative: null # auto with model=auto, else false
bounds: null # the lowest and the highest possible value, such as [0,100]
totals:
  by: null # the id or static columns to keep apart; [] for the grand total
  over: null # all, a number of steps, or a word such as weekly
