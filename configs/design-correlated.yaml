# gfa design: a six-stage detector for QPSK on correlated antennas, where bp fails
modulation: qpsk
beta: 0.6
ebn0_db: 9
correlation: 0.6
stages: 6
simulation:
  spreading: gaussian
  trials: 600
