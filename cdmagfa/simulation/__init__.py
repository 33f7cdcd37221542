"""Monte Carlo simulation of finite systems."""
