# Generated data. The benchmarks take their options from here.
name: demo
targets: null # every column; else train and score on these, and read all
columns: null # every column; else only these are read
train_share: null # all training rows; 0.1 trains on their first tenth
