# Generated data. The benchmarks take their options from here.
name: demo
targets: null # every column; else train and score on these, and read all
columns: null # every column; else only these are read
