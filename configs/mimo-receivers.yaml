# gfa simulate: the standard receivers for 16-QAM on a 16 × 8 Rayleigh MIMO channel
detector: [zf, lmmse, oamp, bp, ep, sic, 4-best, ml, single-user]
modulation: 16-qam
beta: 8/16
ebn0_db: 6:2:20
stages: 9
target_ber: 1e-3
simulation:
  chips: 16
  spreading: gaussian
  column_norms: known
  trials: 4000000
  tolerance: 0.03
  tolerance_at: last
  min_ber: 3e-5
