defaults: [demo, _self_]
name: etth2
