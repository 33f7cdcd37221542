# gfa compare: the bit error rate of three CDMA detectors against Eb/N0
detector: [hard-pic, soft-pic, bp]
beta: 0.5  # users per chip
ebn0_db: {from: 0, to: 10, step: 1}
stages: 10
