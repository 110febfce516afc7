"""Solvers of linear and conic programmes. They know no grid."""
