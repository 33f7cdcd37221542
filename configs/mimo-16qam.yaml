# gfa compare: 16-QAM on a 64 × 32 Rayleigh MIMO channel, against the large-system limit
detector: bp
modulation: 16-qam
beta: 32/64
ebn0_db: 4:1:13
stages: 10
target_ber: 1e-3
simulation:
  chips: 64
  spreading: gaussian
  column_norms: known
  trials: 40000
