name: etth2
