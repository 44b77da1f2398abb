name: etth1
