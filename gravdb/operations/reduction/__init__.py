"""From observations to anomalies in one frame."""
