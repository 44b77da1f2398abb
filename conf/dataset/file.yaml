# @package _global_
dataset:
  name: file
  path: null
  time_column: null # found
  id_column: null # found; a name, a list of names, or [] for none
  targets: null # every numeric column
  columns: null # every column; else only these are read, beside the time, the ids and those in known
  day_first: null # found; true reads 01/02/2024 as 1 February
  split: null # [0.7,0.1,0.2], widened for a short file
  train_share: null # all training rows; 0.1 trains on their first tenth
  decimal: null # found; point or comma
  encoding: null # found
  sheet: null # the first with a table
  table: null # of a SQLite file; its one table with dates
  timezone: null # of times that name none, such as Europe/Berlin
  frequency: null # found; resamples to h, D, W, MS, daily, monthly and so on
  aggregate: null # how rows in one step combine: mean (the default), sum or last
  fill: null # an absent step is unknown (last), or zero, which is the default with aggregate=sum
  missing: null # found; the numbers that mean "missing", or [] for none
  exclude: null # dates or start/end ranges whose values are treated as unknown
  known: null # found; with model=auto, the columns whose future values are given, or [] for none
  past: null # with model=auto, the columns that are read as history alone
  static: null # found; with model=auto, the columns that describe an id, or [] for none
  holidays: null # with model=auto, a country or a country and region, such as DE or US-CA

seq_len: auto
