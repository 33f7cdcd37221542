# gfa compare: how a finite system approaches the theory as it grows
detector: soft-pic
beta: 0.5  # users per chip
ebn0_db: 8
stages: 6
simulation:
  chips: [2000, 3000, 4000, 8000]  # several sizes N are extrapolated to infinite N
  trials: 3000
theory:
  method: gfa
  tolerance: 0.003  # the theory's standard error, as a share of its value
