defaults: [demo, _self_]
name: etth1
