# gfa design: four stages and one inverse a matrix, for a coded link on 3GPP urban macro channels
channels: uma-64x16.npy  # 240 matrices from Sionna 2.2.0's TR 38.901 UMa model
modulation: 16-qam
ebn0_db: 8
stages: 4
gmi: true
simulation:
  trials: 50000
design:
  inverses: 1
