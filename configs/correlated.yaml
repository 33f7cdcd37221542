# gfa compare: antenna correlation breaks bp but not a damped rule, and the GFA follows both
detector:
  - bp
  - name: damped
    transfer: tanh
    matched_gain: [0.15, 0.3]
    cancellation: [0, 0.3]
    field_memory: [0, 0.7]
modulation: qpsk
beta: 0.5
ebn0_db: 7
correlation: 0:0.15:0.75
stages: 10
simulation:
  chips: 8000
  spreading: gaussian
  trials: 100
theory:
  method: gfa
