# gfa design: a cheap detector for a coded link on 3GPP urban macro channels
channels: uma-64x16.npy  # 240 matrices of 64 × 16, from Sionna 2.2.0's TR 38.901 UMa model
modulation: 16-qam
ebn0_db: 8
stages: 4  # five iterations, since stages count from 0
gmi: true  # also give the code rate that a decoder could reach
simulation:
  trials: 50000
design:
  inverses: 1  # the rule may invert each channel matrix once
