# gfa compare: soft PIC and belief propagation, in seconds
detector: [soft-pic, bp]
beta: 0.7
ebn0_db: 8
stages: 6
simulation:
  chips: 4000
  trials: 40
