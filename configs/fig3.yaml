# gfa compare: Fig. 3, on how fast belief propagation converges
# The figure is from arXiv:1103.1439.
detector: bp
beta: 0.5  # the load: users per chip
ebn0_db: 8
stages: 10  # the last iteration; they count from 0
simulation:
  chips: 8000  # the length of a spreading code
  trials: 100
