defaults: [demo, _self_]
name: electricity
