defaults: [demo, _self_]
name: solar
