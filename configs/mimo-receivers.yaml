# gfa simulate: the standard receivers for 16-QAM on a 16 × 8 Rayleigh channel
detector: [zf, lmmse, oamp, bp, ep, sic, 4-best, ml, single-user]
modulation: 16-qam
beta: 8/16  # users over receive antennas
ebn0_db: 6:2:20  # from:step:to
stages: 9  # ten iterations, since stages count from 0
target_ber: 1e-3  # find the Eb/N0 that reaches this bit error rate (BER)
simulation:
  chips: 16  # receive antennas
  spreading: gaussian  # with QAM, this is Rayleigh fading
  column_norms: known
  trials: 4000000  # the most frames for one point
  tolerance: 0.03  # stop sooner, once the standard error is 3 % of the BER
  tolerance_at: last  # judge that at the last stage only
  min_ber: 3e-5  # or stop once the BER is surely below this
