defaults:
  - reading
  - _self_

output: forecast.csv
future: null # a table of the known inputs' future values
levels: [90]
quantiles: null # such as [0.5,0.95]
point: null # median or mean
nonnegative: null # auto with model=auto, else false
