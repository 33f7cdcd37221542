# gfa critical: the threshold loads of all five detectors against Eb/N0
detector: [hard-pic, soft-pic, hard-orc-pic, soft-orc-pic, bp]
ebn0_db: [2, 4, 5.25, 6, 7, 8, 10, 12]
stages: 60
