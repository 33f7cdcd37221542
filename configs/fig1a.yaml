# gfa compare: Fig. 1(a) of arXiv:1103.1439, PIC below its critical load
detector: [hard-pic, soft-pic]
beta: 0.5
ebn0_db: 8
stages: 10
simulation:
  chips: 8000
  trials: 100
