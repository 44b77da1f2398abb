defaults: [demo, _self_]
name: ettm2
