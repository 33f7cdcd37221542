# gfa design: a rule with one inverse for each matrix, on 3GPP urban macro channels
channels: uma-64x16.npy  # 240 matrices from Sionna 2.2.0's TR 38.901 UMa model
modulation: 16-qam
ebn0_db: 14
stages: 9
simulation:
  trials: 50000
design:
  inverses: 1
  memory: 3
