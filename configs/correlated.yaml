# gfa compare: correlated antennas break belief propagation, but not a damped rule
detector:
  - bp
  - name: damped
    transfer: tanh
    matched_gain: [0.15, 0.3]
    cancellation: [0, 0.3]
    field_memory: [0, 0.7]  # each stage keeps 0.7 of the stage before
modulation: qpsk
beta: 0.5  # users per antenna
ebn0_db: 7
correlation: 0:0.15:0.75  # between neighbouring antennas, as from:step:to
stages: 10
simulation:
  chips: 8000  # receive antennas
  spreading: gaussian
  trials: 100
theory:
  method: gfa
