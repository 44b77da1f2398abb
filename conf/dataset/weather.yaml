defaults: [demo, _self_]
name: weather
