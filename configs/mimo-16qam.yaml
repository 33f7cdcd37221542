# gfa compare: 16-QAM on a 64 × 32 Rayleigh channel, beside the large-system theory
detector: bp
modulation: 16-qam
beta: 32/64  # users over receive antennas
ebn0_db: 4:1:13  # from:step:to
stages: 10
target_ber: 1e-3  # find the Eb/N0 that reaches this bit error rate
simulation:
  chips: 64  # receive antennas
  spreading: gaussian  # with QAM, this is Rayleigh fading
  column_norms: known
  trials: 40000
