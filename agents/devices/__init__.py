"""Devices with state and physical limits. All their powers are injections: positive is into the grid."""
