"""Where the plume is going: detections, and the filter that tracks them."""
