defaults: [demo, _self_]
name: exchange
