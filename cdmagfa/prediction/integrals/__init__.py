"""Averages over normal fields, by quadrature."""
