# gfa compare: Fig. 1(b), PIC above its critical load, where density evolution fails
detector: [hard-pic, soft-pic]
beta: 0.7
ebn0_db: 8
stages: 10
simulation:
  chips: 8000
  trials: 100
