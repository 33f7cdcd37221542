# gfa compare: Fig. 1(a) of arXiv:1103.1439, where PIC converges
# PIC is parallel interference cancellation.
detector: [hard-pic, soft-pic]
beta: 0.5  # the load: users per chip
ebn0_db: 8
stages: 10  # the last iteration; they count from 0
simulation:
  chips: 8000  # the length of a spreading code
  trials: 100
