# gfa compare: 16-QAM on a 64 × 32 Rayleigh MIMO channel against Eb/N0, with the baselines
detector: bp
modulation: 16-qam
beta: 32/64
ebn0_db: 4:1:13
stages: 10
simulation:
  chips: 64
  spreading: gaussian
  trials: 40000
