# gfa compare: Fig. 2(a), ORC-PIC below its critical load
detector: [hard-orc-pic, soft-orc-pic]
beta: 0.5
ebn0_db: 8
stages: 10
simulation:
  chips: 8000
  trials: 100
