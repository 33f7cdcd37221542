# gfa compare: Fig. 2(a), where ORC-PIC converges
# ORC-PIC is parallel interference cancellation (PIC) that also cancels the Onsager reaction.
# The figure is from arXiv:1103.1439.
detector: [hard-orc-pic, soft-orc-pic]
beta: 0.5  # the load: users per chip
ebn0_db: 8
stages: 10  # the last iteration; they count from 0
simulation:
  chips: 8000  # the length of a spreading code
  trials: 100
