# Arguments of Lightning's Trainer. Add any other with +trainer.NAME=VALUE.
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
max_epochs: 10
max_steps: -1
max_time: null
limit_train_batches: null
gradient_clip_val: null
accumulate_grad_batches: 1
deterministic: null
enable_progress_bar: null # shown on a terminal
