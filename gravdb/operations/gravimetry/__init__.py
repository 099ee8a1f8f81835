"""From gravimeter readings to a survey."""
