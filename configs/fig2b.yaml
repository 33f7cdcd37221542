# gfa compare: Fig. 2(b), ORC-PIC above its critical load
detector: [hard-orc-pic, soft-orc-pic]
beta: 0.7
ebn0_db: 8
stages: 10
simulation:
  chips: 8000
  trials: 100
