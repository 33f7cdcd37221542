# gfa simulate: receivers for 16-QAM on 3GPP urban macro channels, from a file
detector: [lmmse, oamp, bp, ep, sic, 4-best]
channels: uma-64x16.npy  # 240 matrices from Sionna 2.2.0's TR 38.901 UMa model
modulation: 16-qam
ebn0_db: 8:2:20  # from:step:to
stages: 9  # ten iterations, since stages count from 0
target_ber: 1e-3  # find the Eb/N0 that reaches this bit error rate (BER)
simulation:
  trials: 1000000  # the most frames for one point
  tolerance: 0.05  # stop sooner, once the standard error is 5 % of the BER
  tolerance_at: last  # judge that at the last stage only
  min_ber: 3e-5  # or stop once the BER is surely below this
