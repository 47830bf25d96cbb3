"""Line lists, cross sections and continua."""
