# gfa compare: five algorithms of compressed sensing against the iteration, at 250 × 500
# This is the setting of Borgerding, Schniter and Rangan (arXiv:1612.01183).
detector: [ista, fista, l1-amp, bp, oamp]
sparsity: 0.1  # a tenth of the unknowns are not zero
penalty: 0.05  # λ of ista and fista
beta: 2  # unknowns per measurement
snr_db: 40
stages: 30
simulation:
  chips: 250  # measurements
  spreading: gaussian
  trials: 400
