defaults: [demo, _self_]
name: traffic
