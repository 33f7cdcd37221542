# gfa simulate: receivers for 16-QAM on 3GPP urban macro channels of 64 × 16, from a file
detector: [lmmse, oamp, bp, ep, sic, 4-best]
channels: uma-64x16.npy  # 240 matrices from Sionna 2.2.0's TR 38.901 UMa model
modulation: 16-qam
ebn0_db: 8:2:20
stages: 9
target_ber: 1e-3
simulation:
  trials: 1000000
  tolerance: 0.05
  tolerance_at: last
  min_ber: 3e-5
