# gfa compare: what 1, 2 and 4 pilots a user cost, for 16-QAM on a 64 × 32 Rayleigh MIMO channel
detector: lmmse
modulation: 16-qam
beta: 32/64
ebn0_db: 5:1:12
stages: 0
estimation:
  pilots: [1, 2, 4, known]
target_gmi: 0.82
simulation:
  chips: 64
  column_norms: known
  trials: 4000
