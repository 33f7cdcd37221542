# gfa compare: the gap between a finite system and the theory, extrapolated in 1/N
detector: soft-pic
beta: 0.5
ebn0_db: 8
stages: 6
simulation:
  chips: [2000, 3000, 4000, 8000]
  trials: 3000
theory:
  method: gfa
  tolerance: 0.003
