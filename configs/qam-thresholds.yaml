# gfa critical: the most users per antenna at which 16-QAM can be detected
detector: [soft-orc-pic, bp]
modulation: 16-qam
ebn0_db: [8, 9.5, 10, 11, 12, 14, 16, 20]
stages: 100  # a detector must converge within this many
