# gfa critical: the most users per chip that each of the paper's detectors handles
detector: [hard-pic, soft-pic, hard-orc-pic, soft-orc-pic, bp]
ebn0_db: [2, 4, 5.25, 6, 7, 8, 10, 12]
stages: 60  # a detector must converge within this many
