# gfa compare: the error of five compressed-sensing algorithms at each iteration
# This is the setting of Borgerding, Schniter and Rangan (arXiv:1612.01183), at 250 × 500.
detector: [ista, fista, l1-amp, bp, oamp]
sparsity: 0.1  # a tenth of the unknowns are not zero
penalty: 0.05  # the weight λ of the L1 norm in ista and fista
beta: 2  # unknowns per measurement
snr_db: 40
stages: 30  # the last iteration; they count from 0
simulation:
  chips: 250  # measurements
  spreading: gaussian
  trials: 400
