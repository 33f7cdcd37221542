# gfa channel: whether the noise that one user sees is Gaussian, for three detectors
# It is not for soft-pic, because of the Onsager reaction. The other two cancel that reaction.
detector: [soft-pic, soft-orc-pic, bp]
beta: 0.7  # users per chip
ebn0_db: 8
stages: 10
