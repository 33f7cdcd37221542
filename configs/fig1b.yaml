# gfa compare: Fig. 1(b), where PIC oscillates and density evolution fails
# PIC is parallel interference cancellation. The figure is from arXiv:1103.1439.
detector: [hard-pic, soft-pic]
beta: 0.7  # the load: users per chip
ebn0_db: 8
stages: 10  # the last iteration; they count from 0
simulation:
  chips: 8000  # the length of a spreading code
  trials: 100
