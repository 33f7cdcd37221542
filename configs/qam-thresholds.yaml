# gfa critical: the loads up to which 16-QAM can be detected, against Eb/N0
detector: [soft-orc-pic, bp]
modulation: 16-qam
ebn0_db: [8, 9.5, 10, 11, 12, 14, 16, 20]
stages: 100
