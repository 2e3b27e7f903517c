"""What is in the water, as points for the Born sum: regions, their tiles, clouds and the seabed."""
