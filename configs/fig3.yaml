# gfa compare: Fig. 3, belief propagation
detector: bp
beta: 0.5
ebn0_db: 8
stages: 10
simulation:
  chips: 8000
  trials: 100
